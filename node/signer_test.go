package node

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/audit"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
	"github.com/rowcast/rowcast/internal/testkit/signertest"
)

func signerAddress(t *testing.T) string {
	port, release, err := proctest.ReservePorts(1)
	must(t, err)
	t.Cleanup(release)
	return fmt.Sprint("tcp://127.0.0.1:", port)
}

// ownKey returns the key in a home, and the home's chain.
func ownKey(t *testing.T, cfg Config) (chain.PrivKey, string) {
	key, err := home.ReadKey(cfg.dir().ValidatorKey())
	must(t, err)
	genesis, _, err := home.ReadGenesis(cfg.dir().Genesis())
	must(t, err)
	return key, genesis.ChainID
}

func startTMKMS(t *testing.T, cfg Config, key chain.PrivKey, chainID string) (stop func()) {
	kms := &signertest.TMKMS{Key: key, ChainID: chainID, SignExtensions: true}
	t.Cleanup(func() {
		if alarms := kms.Alarms.Load(); alarms > 0 {
			t.Errorf("the signer raised %d alarms", alarms)
		}
	})
	identity, err := cfg.dir().EnsureNodeKey()
	must(t, err)
	return signertest.Dialer{Answer: kms.Answer, NodeID: signertest.ID(identity)}.Start(t, cfg.Signer.Listen)
}

func awaitNotSigning(t *testing.T, n *Node, reason string) {
	t.Helper()
	await.Success(t, "the node says why it is not signing", func(context.Context) error {
		if s := n.Status(); !strings.Contains(s.NotSigning, reason) {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}

// awaitPrecommit waits for a new block whose last commit has the key's precommit.
func awaitPrecommit(t *testing.T, n *Node, key chain.PubKey) {
	t.Helper()
	next := n.Status().Height + 3
	await.True(t, "a commit has the validator's precommit", func() bool {
		for ; next <= n.Status().Height; next++ {
			head, err := n.store.Head(next)
			must(t, err)
			if slices.ContainsFunc(head.LastCommit.Signatures, func(s chain.CommitSig) bool { return s.ValidatorAddress == key.Address() }) {
				return true
			}
		}
		return false
	})
}

// besideALeader starts a validator that decides alone, and returns it with the key of a small one.
func besideALeader(t *testing.T) (leader *Node, key chain.PrivKey, join func(shared bool) Config) {
	cfg, key := newChain(t), chain.GeneratePrivKey()
	cfg.Consensus.BlockInterval, cfg.Consensus.TimeoutPropose = 50*time.Millisecond, 300*time.Millisecond
	editGenesis(t, cfg, func(g *chain.Genesis) {
		g.Params.VoteExtensionsEnableHeight = 1
		g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: key.PubKey(), Power: 1})
	})
	leader, _ = start(t, cfg)
	return leader, key, func(shared bool) Config {
		joiner := localConfig(t.TempDir())
		joiner.Consensus, joiner.P2P.Bootstrap, joiner.Signer = cfg.Consensus, leader.Addrs(), SignerConfig{signerAddress(t), shared}
		_, err := Init(joiner, cfg.dir().Genesis())
		must(t, err)
		return joiner
	}
}

func TestNodeFollowsTheChainWhileItsSignerIsAway(t *testing.T) {
	leader, key, join := besideALeader(t)
	cfg, log := join(false), new(journal)
	must(t, cfg.dir().NoteRemoteKey(key.PubKey()))
	n, _ := start(t, cfg, log.option())
	rpc, err := client.New(n.RPCAddr())
	must(t, err)
	defer rpc.Close()

	for range 2 {
		awaitNotSigning(t, n, "no signer is connected")
		awaitHeight(t, n, leader.Status().Height+3)
		await.True(t, "the log tells", func() bool {
			return log.has(`level=WARN msg="this validator is not signing" `) && log.has("remote signer: no signer")
		})
		status, err := rpc.Status(t.Context())
		must(t, err)
		if _, text := fetch(t, "http://"+n.RPCAddr()+"/metrics"); !strings.Contains(status.NotSigning, "no signer") ||
			!strings.Contains(text, "\nrowcast_signer_away 1\n") || !strings.Contains(text, "\nrowcast_signer_not_signing 1\n") {
			t.Fatalf("status says %q, and the metrics:\n%s", status.NotSigning, text)
		}

		stop := startTMKMS(t, cfg, key, n.Status().ChainID)
		awaitPrecommit(t, leader, key.PubKey())
		await.True(t, "the node says that it signs", func() bool { return n.Status().NotSigning == "" })
		stop()
	}
	if home.Exists(cfg.dir().ValidatorKey()) {
		t.Error("the home has a private key")
	}
}

func TestTwoNodesShareACluster(t *testing.T) {
	leader, key, join := besideALeader(t)
	cluster := &signertest.Horcrux{Keys: map[string]chain.PrivKey{leader.Status().ChainID: key}}
	launch := func() (*Node, func()) {
		cfg := join(true)
		signertest.Dialer{Answer: cluster.Answer}.Start(t, cfg.Signer.Listen)
		return start(t, cfg)
	}
	_, stopFirst := launch()
	awaitPrecommit(t, leader, key.PubKey())
	second, _ := launch()
	awaitHeight(t, second, leader.Status().Height+10)
	stopFirst()
	awaitPrecommit(t, leader, key.PubKey())
}

func TestValidatorMovesToARemoteSignerAndBack(t *testing.T) {
	local := newChain(t)
	key, chainID := ownKey(t, local)
	dir, remote := local.dir(), local
	remote.Signer.Listen = signerAddress(t)
	n, stop := start(t, local)
	awaitHeight(t, n, 2)
	stop()

	// The sign state tells which key to expect. The home's own must not stand in for it.
	log := new(journal)
	n, stop = start(t, remote, log.option())
	log.expect(t, "private key is still in the home")
	stopSigner := startTMKMS(t, remote, chain.GeneratePrivKey(), chainID)
	awaitNotSigning(t, n, "it has the key")
	stopSigner()
	if strings.Contains(n.Status().NotSigning, "has gone") || n.signer.Failures() > 0 {
		t.Fatal("a signer with another key was asked")
	}
	startTMKMS(t, remote, key, chainID)
	awaitHeight(t, n, n.Status().Height+3)
	stop()

	_, err := New(t.Context(), local)
	expectError(t, err, "remove "+dir.RemoteKey())
	must(t, os.Remove(dir.RemoteKey()))
	n, _ = start(t, local)
	awaitHeight(t, n, n.Status().Height+3)
}

// As after `appd init`, which makes a key whether or not it is wanted.
func TestFirstStartWaitsForTheSignerAndIgnoresTheKeyInTheHome(t *testing.T) {
	cfg, key := newChain(t), chain.GeneratePrivKey()
	_, chainID := ownKey(t, cfg)
	editGenesis(t, cfg, func(g *chain.Genesis) { g.Validators = []chain.GenesisValidator{{PubKey: key.PubKey(), Power: 1}} })
	cfg.Signer.Listen = signerAddress(t)

	ctx, cancel := context.WithCancel(t.Context())
	log := &journal{onLine: func(line string) {
		if strings.Contains(line, "waiting for the signer") {
			cancel()
		}
	}}
	if _, err := New(ctx, cfg, log.option()); !errors.Is(err, context.Canceled) || cfg.dir().HasRemoteKey() {
		t.Fatalf("a start without its signer: %v", err)
	}

	startTMKMS(t, cfg, key, chainID)
	n, stop := start(t, cfg, log.option())
	awaitHeight(t, n, 3)
	stop()
	log.expect(t, "the key in the home is not used")

	// Commands on the stopped home go by the signer's key too.
	report, err := audit.Home(t.Context(), cfg.dir(), audit.Options{})
	must(t, errors.Join(err, report.SignState))
	if allowed, err := custody.Allow(t.Context(), cfg.dir(), 0); err != nil || allowed.SetAside != "" {
		t.Errorf("allow-signing gave %+v, %v", allowed, err)
	}
}

func TestMistakeAboutTheSignerIsNamed(t *testing.T) {
	cfg := newChain(t)
	key, _ := ownKey(t, cfg)
	open := func(signer SignerConfig, options ...Option) error {
		cfg.Signer = signer
		_, err := New(t.Context(), cfg, options...)
		return err
	}
	expectError(t, open(SignerConfig{Shared: true}), "there is no remote signer")
	expectError(t, open(SignerConfig{Listen: "tcp://nowhere"}), "signer.listen")
	expectError(t, open(SignerConfig{Listen: signerAddress(t)}, WithSigner(&vault{key: key})), "a signer of its own")

	must(t, cfg.dir().NoteRemoteKey(key.PubKey()))
	expectError(t, open(SignerConfig{}, WithSigner(&vault{key: chain.GeneratePrivKey()})), "remove that file if the key is meant to change")
	must(t, os.WriteFile(cfg.dir().RemoteKey(), []byte(base64.StdEncoding.EncodeToString(signertest.CometKey(key))), 0o600))
	expectError(t, open(SignerConfig{Listen: signerAddress(t)}), "must hold an Ed25519 public key")
}

// vault is an embedder's key store.
type vault struct {
	key             chain.PrivKey
	isSealed, hangs atomic.Bool
	hung            atomic.Int64
}

func (v *vault) PubKey() chain.PubKey { return v.key.PubKey() }

func (v *vault) SignProposal(ctx context.Context, chainID string, p *chain.Proposal) error {
	p.Signature = v.key.Sign(p.SignBytes(chainID))
	return v.fault(ctx)
}

func (v *vault) SignVote(ctx context.Context, chainID string, vote *chain.Vote, extend bool) error {
	if vote.Signature = v.key.Sign(vote.SignBytes(chainID)); extend {
		signature := v.key.Sign(vote.ExtensionSignBytes(chainID))
		vote.ExtensionSignature = signature[:]
	}
	return v.fault(ctx)
}

func (v *vault) fault(ctx context.Context) error {
	switch {
	case v.hangs.Load():
		v.hung.Add(1)
		<-ctx.Done()
		return ctx.Err()
	case v.isSealed.Load():
		return errors.New("the vault is sealed")
	}
	return nil
}

func TestEmbeddersSignerMayFailAndHang(t *testing.T) {
	cfg := newChain(t)
	cfg.Consensus.TimeoutPropose = 100 * time.Millisecond
	editGenesis(t, cfg, func(g *chain.Genesis) { g.Params.VoteExtensionsEnableHeight = 1 })
	store := new(vault)
	store.key, _ = ownKey(t, cfg)
	must(t, os.Remove(cfg.dir().ValidatorKey()))
	n, stop := start(t, cfg, WithSigner(store))
	awaitHeight(t, n, 2)

	store.isSealed.Store(true)
	awaitNotSigning(t, n, "the vault is sealed")
	store.isSealed.Store(false)
	awaitHeight(t, n, n.Status().Height+2)

	store.hangs.Store(true)
	await.True(t, "a call hangs", func() bool { return store.hung.Load() > 0 })
	stop()
	n, _ = start(t, cfg, WithSigner(&vault{key: store.key}))
	awaitHeight(t, n, n.Status().Height+2)
}

func TestCometBFTHomeSignsThroughItsPrivValidatorAddress(t *testing.T) {
	h := newCometChain(t)
	h.PrivValidatorListenAddr = signerAddress(t)
	cfg := h.load()
	key, chainID := ownKey(t, cfg)
	must(t, os.Remove(cfg.dir().ValidatorKey()))
	startTMKMS(t, cfg, key, chainID)
	for range 2 {
		n, stop := start(t, cfg)
		awaitHeight(t, n, n.Status().Height+3)
		stop()
	}
}
