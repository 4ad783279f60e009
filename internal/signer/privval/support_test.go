package privval

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/signertest"
)

const (
	testChain  = "test-chain"
	loopback   = "tcp://127.0.0.1:0"
	recordPath = "sign_state"
)

var (
	validatorKey = chain.PrivKeyFromSeed([32]byte{1})
	nodeKey      = chain.PrivKeyFromSeed([32]byte{2})
	signerKey    = chain.PrivKeyFromSeed([32]byte{3})
	otherKey     = chain.PrivKeyFromSeed([32]byte{4})
	testTime     = time.Unix(1_800_000_000, 5).UTC()
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %v with %q", err, kind, text)
	}
}

// rig is a node's side: a listener behind a sign state.
type rig struct {
	*Listener
	t      *testing.T
	disk   *vfs.MemFS
	record *signer.Signer
}

func listen(t *testing.T, o Options) *rig {
	t.Helper()
	if o.ChainID == "" {
		o.ChainID = testChain
	}
	o.Identity, o.Key, o.Logger = nodeKey, validatorKey.PubKey(), slog.New(slog.DiscardHandler)
	l, err := Listen(o)
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	r := &rig{Listener: l, t: t, disk: vfs.NewCrashableMem()}
	must(t, signer.Create(r.disk, recordPath))
	r.cutPower()
	return r
}

// connected is a rig on TCP whose signer has dialled.
func connected(t *testing.T, d signertest.Dialer) *rig {
	t.Helper()
	r := listen(t, Options{Address: loopback})
	d.Start(t, r.Addr())
	r.awaitSigners(1)
	return r
}

func (r *rig) cutPower() {
	var err error
	r.disk = r.disk.CrashClone(vfs.CrashCloneCfg{})
	r.record, err = signer.OpenWith(r.disk, recordPath, r.Listener, r.o.ChainID)
	must(r.t, err)
}

func (r *rig) awaitSigners(count int) {
	r.t.Helper()
	await.True(r.t, fmt.Sprint(count, " signers are connected"), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.sessions) == count && (count == 0 || r.sessions[0].Reach() == nil)
	})
}

func (r *rig) awaitAbsence(text string) {
	r.t.Helper()
	await.Success(r.t, "the listener says why it has no signer", func(context.Context) error {
		if err := r.Reach(); err == nil || !strings.Contains(err.Error(), text) {
			return fmt.Errorf("it says %q, not %q", fmt.Sprint(err), text)
		}
		return nil
	})
}

// finish does what consensus does with the sign state's answer.
func (r *rig) finish(err error) error {
	var pending *signing.Pending
	if !errors.As(err, &pending) {
		return err
	}
	if err := pending.Ask(r.t.Context()); err != nil {
		return err
	}
	return pending.Keep()
}

func (r *rig) vote(v *chain.Vote) error {
	err := r.finish(r.record.SignVote(v, v.Extension != nil))
	if err == nil && v.Signature != validatorKey.Sign(v.SignBytes(r.o.ChainID)) {
		r.t.Fatalf("a bad signature has got through: %+v", v)
	}
	return err
}

func (r *rig) propose(p *chain.Proposal) error { return r.finish(r.record.SignProposal(p)) }

// signHeight signs all that a proposer does in two rounds, of which the first fails.
func (r *rig) signHeight(height int64) {
	r.t.Helper()
	must(r.t, errors.Join(
		r.propose(proposal(height)), r.vote(prevote(height, 0, 1)), r.vote(precommit(height, 0, 0)),
		r.vote(prevote(height, 1, 0)), r.vote(precommit(height, 1, 2)),
	))
}

// block returns a distinct id for each n, and the nil id for 0. It has more rows than a block of CometBFT's has parts.
func block(n byte) chain.BlockID {
	if n == 0 {
		return chain.BlockID{}
	}
	return chain.BlockID{Hash: chain.Hash{n}, Data: chain.DataID{Rows: 256, Root: chain.Hash{n, n}}}
}

func proposal(height int64) *chain.Proposal {
	return &chain.Proposal{Height: height, POLRound: -1, BlockID: block(1), Timestamp: testTime}
}

func prevote(height int64, round int32, n byte) *chain.Vote {
	return &chain.Vote{
		Type: chain.Prevote, Height: height, Round: round, BlockID: block(n), Timestamp: testTime,
		ValidatorAddress: validatorKey.PubKey().Address(), ValidatorIndex: 3,
	}
}

func precommit(height int64, round int32, n byte) *chain.Vote {
	v := prevote(height, round, n)
	v.Type = chain.Precommit
	return v
}

func extended(height int64, size int) *chain.Vote {
	v := precommit(height, 0, 1)
	v.Extension = make([]byte, size)
	return v
}

func newTMKMS() *signertest.TMKMS {
	return &signertest.TMKMS{Key: validatorKey, ChainID: testChain, SignExtensions: true}
}

func newHorcrux() *signertest.Horcrux {
	return &signertest.Horcrux{Keys: map[string]chain.PrivKey{testChain: validatorKey, "other-chain": otherKey}}
}

// socketPath is shorter than one in t.TempDir, which may be too long for a socket.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "privval") //nolint:usetesting // see above
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}
