package audit

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

const heights = 8

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// subject is the home of one of four validators, with its data in memory.
type subject struct {
	t     *testing.T
	dir   home.Dir
	files *vfs.MemFS
	key   chain.PrivKey
}

// newSubject has a transaction in each block, and at height 3 evidence and a
// change of power. Blocks 6 and 7 have attacks. Its validator has signed nothing.
func newSubject(t *testing.T) subject {
	s := subject{t: t, dir: home.At(t.TempDir()), files: vfs.NewCrashableMem()}
	genesis := chaintest.Genesis(1, 1, 1, 1)
	genesis.AppState = json.RawMessage(`{"validator_updates":true}`)
	genesis.Params.EvidenceMaxAge++ // for attacks
	text, err := json.Marshal(genesis)
	must(t, err)
	must(t, home.Create(s.dir.Genesis(), text, 0o600))
	s.key, err = s.dir.EnsureValidatorKey()
	must(t, err)
	must(t, signer.Create(s.files, s.dir.SignState()))

	s.withStore(func(store *datastore.Store) {
		app, err := kvstore.New(store.Namespace("kvstore"))
		must(t, err)
		exec := executor.New(executor.Options{App: executor.Concurrent(app), Store: store, Genesis: genesis, AppSharesStore: true})
		state, err := exec.Handshake(t.Context())
		must(t, err)
		c := chaintest.FromGenesis(t, genesis)
		var commit *chain.Commit
		var evidence *chain.Evidence
		for height := 1; height <= heights; height++ {
			c.SetState(state, commit)
			txs := [][]byte{fmt.Appendf(nil, "k%d=%3000d", height, height)}
			if key := chaintest.Key(0).PubKey(); height == 3 {
				txs[0] = fmt.Appendf(nil, "val=ed25519!%s!2", base64.StdEncoding.EncodeToString(key[:]))
			}
			switch height {
			case 6:
				c.Evidence = []*chain.Evidence{c.OuterAttack(4, 0, 1), c.OuterAttack(99, 0)}
			case 7:
				c.Evidence = []*chain.Evidence{c.OuterAttack(4, 1, 2)}
			}
			block, rows := c.Block(txs...)
			switch height {
			case 2:
				evidence = c.DoubleVote(1, 0)
				evidence.Timestamp = block.Header.Time
			case 3:
				block.Head = state.MakeHead(rows.Header(), commit, []*chain.Evidence{evidence}, block.Header.ProposerAddress)
			}
			commit = c.Commit(0, block.ID())
			must(t, errors.Join(store.SaveBlock(block, rows.DataRows()), store.SaveCommit(commit)))
			state, err = exec.Apply(t.Context(), state, block, commit)
			must(t, err)
		}
	})
	return s
}

func (s subject) copy(t *testing.T) subject {
	s.t, s.files = t, s.files.CrashClone(vfs.CrashCloneCfg{})
	return s
}

func (s subject) withStore(use func(*datastore.Store)) {
	store, err := datastore.Open(s.dir.Store(), datastore.Options{FS: s.files})
	must(s.t, err)
	use(store)
	must(s.t, store.Close())
}

// check also fails the test if anything but Pebble's lock is written.
func (s subject) check() Report {
	s.t.Helper()
	watched := errorfs.Wrap(s.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpLock {
			s.t.Errorf("the audit wrote: %+v", op)
		}
		return nil
	}))
	report, err := Home(s.t.Context(), s.dir, Options{FS: watched})
	must(s.t, err)
	return report
}

// rewrite changes the first record from key on, under good checksums, as a bug
// or bad memory would. A nil value deletes it.
func (s subject) rewrite(key string, change func([]byte) []byte) {
	db, err := pebble.Open(s.dir.Store(), &pebble.Options{FS: s.files, Logger: quiet{pebble.DefaultLogger}})
	must(s.t, err)
	it, err := db.NewIter(nil)
	must(s.t, err)
	if !it.SeekGE([]byte(key)) || !strings.HasPrefix(string(it.Key()), key) {
		s.t.Fatalf("there is no record %s", key)
	}
	if value := change(bytes.Clone(it.Value())); value == nil {
		err = db.Delete(it.Key(), pebble.Sync)
	} else {
		err = db.Set(it.Key(), value, pebble.Sync)
	}
	must(s.t, errors.Join(err, it.Close(), db.Close()))
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func (s subject) overwrite(path string, offset int64, content string) {
	f, err := s.files.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	must(s.t, err)
	_, err = f.WriteAt([]byte(content), offset)
	must(s.t, errors.Join(err, f.Close()))
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}
}

func TestWholePrunedAndRolledBackStoresPass(t *testing.T) {
	s := newSubject(t)
	expect := func(base, executed int64) {
		t.Helper()
		r := s.check()
		if r.Err() != nil || len(r.Warnings) > 0 || r.Base != base || r.Height != heights || r.Executed != executed || r.Txs != heights-base+1 {
			t.Errorf("got %+v", r)
		}
	}
	expect(1, heights)
	for _, base := range []int64{3, 4, 5} { // around the change of power
		s.withStore(func(store *datastore.Store) { must(t, store.Prune(t.Context(), base)) })
		expect(base, heights)
	}
	s.withStore(func(store *datastore.Store) {
		_, _, err := executor.Rollback(store, executor.RollbackOptions{})
		must(t, err)
	})
	expect(5, heights-1)
}

func edit[M proto.Message](t *testing.T, m M, change func(M)) func([]byte) []byte {
	return func(value []byte) []byte {
		must(t, proto.Unmarshal(value, m))
		change(m)
		value, err := proto.Marshal(m)
		must(t, err)
		return value
	}
}

func TestWrongRecordIsFoundAtItsHeight(t *testing.T) {
	whole := newSubject(t)
	at := func(table string, height int) string { return fmt.Sprintf("/%s/%016x", table, height) }
	remove := func([]byte) []byte { return nil }
	flipLast := func(b []byte) []byte { b[len(b)-1] ^= 1; return b }
	results := func(change func(*abci.ResponseFinalizeBlock)) func([]byte) []byte {
		return func(value []byte) []byte {
			var r abci.ResponseFinalizeBlock
			must(t, r.Unmarshal(value))
			change(&r)
			value, err := r.Marshal()
			must(t, err)
			return value
		}
	}
	for _, c := range []struct {
		key    string
		change func([]byte) []byte
		height int64
		want   string
	}{
		{at("rows", 5), flipLast, 5, "root"},
		{at("rows", 2), remove, 2, "row 0"},
		{at("blocks", 4), flipLast, 4, "last commit"},
		{at("metas", 6), remove, 6, "not found"},
		{at("metas", heights), remove, heights, "it is missing"},
		{at("commits", 5), edit(t, new(chainpb.Commit), func(c *chainpb.Commit) { c.Round++ }), 5, "bad signature"},
		{at("commits", heights), flipLast, heights, "bad signature"},
		{at("results", 4), remove, 4, "results at height 4"},
		{at("results", 4), results(func(r *abci.ResponseFinalizeBlock) { r.TxResults[0].Code = 7 }), 4, "results hash"},
		{at("results", 3), results(func(r *abci.ResponseFinalizeBlock) { r.ValidatorUpdates = nil }), 3, "stored validators"},
		{at("results", heights), results(func(r *abci.ResponseFinalizeBlock) { r.AppHash[0]++ }), heights, "stored state"},
		{at("validators", 5), remove, 3, "stored validators"},
		{at("params", 1), edit(t, new(chainpb.Params), func(p *chainpb.Params) { p.AppVersion++ }), 1, "app version"},
		{at("times", 7), func(b []byte) []byte { b[7]++; return b }, 7, "its time"},
		{at("offences", 2), remove, 3, "evidence"},
		{at("offences", 99), remove, 6, "an attack"},
	} {
		t.Run(c.key[1:]+" "+c.want, func(t *testing.T) {
			s := whole.copy(t)
			s.rewrite(c.key, c.change)
			err := s.check().Store
			wantError(t, err, fmt.Sprintf("height %d is bad", c.height), c.want, "move it away", "keep "+s.dir.SignState())
		})
	}
}

func TestDamageToAnyFileOfTheStoreIsFound(t *testing.T) {
	whole := newSubject(t)
	// Only the last record of a manifest can pass for a torn one, so it gets more.
	whole.withStore(func(store *datastore.Store) { must(t, store.Namespace("x").Put(t.Context(), ds.NewKey("k"), nil)) })
	names, err := whole.files.List(whole.dir.Store())
	must(t, err)
	found, err := pebble.Peek(whole.dir.Store(), whole.files)
	must(t, err)
	harmed := 0
	for _, name := range names {
		path := filepath.Join(whole.dir.Store(), name)
		info, err := whole.files.Stat(path)
		must(t, err)
		harms := map[string]func(subject){"removed": func(s subject) { must(t, s.files.Remove(path)) }}
		switch ext := filepath.Ext(name); {
		case ext == ".sst", ext == ".blob":
			harms["start"] = func(s subject) { s.overwrite(path, 10, "rot") }
			harms["end"] = func(s subject) { s.overwrite(path, info.Size()-12, "rot") }
		case path == found.ManifestFilename:
			harms["start"] = func(s subject) { s.overwrite(path, 3, "rot") }
			harms["middle"] = func(s subject) { s.overwrite(path, info.Size()/2, "rot") }
		case !strings.HasPrefix(name, "marker"):
			continue // a clean stop leaves nothing in the others that is needed
		}
		for how, harm := range harms {
			harmed++
			t.Run(name+" "+how, func(t *testing.T) {
				s := whole.copy(t)
				harm(s)
				r := s.check()
				if wantError(t, r.Store, "damaged", "move it away"); t.Failed() {
					t.Logf("%+v", r)
				}
			})
		}
	}
	if harmed < 14 {
		t.Errorf("the store has only %v", names)
	}
}

func TestLogAndSignStateAreChecked(t *testing.T) {
	whole := newSubject(t)
	s := whole.copy(t)
	must(t, s.files.MkdirAll(s.dir.Log(), 0o700))
	s.overwrite(filepath.Join(s.dir.Log(), "consensus.wal"), 0, "not a log")
	s.overwrite(s.dir.SignState(), 100, "rot")
	s.overwrite(s.dir.SignState(), 4200, "rot")
	r := s.check()
	must(t, r.Store)
	wantError(t, r.Log, "damaged at byte 0", "move the file aside")
	wantError(t, r.SignState, "damaged", "could sign twice")

	s = whole.copy(t)
	sign, err := signer.Open(s.files, s.dir.SignState(), s.key, chaintest.Genesis(1).ChainID)
	must(t, err)
	vote := &chain.Vote{Type: chain.Prevote, Height: heights + 2, Timestamp: time.Now(), ValidatorAddress: s.key.PubKey().Address()}
	must(t, errors.Join(sign.SignVote(vote, false), sign.Close()))
	if r := s.check(); r.Err() != nil || r.SignedHeight != heights+2 || !strings.Contains(fmt.Sprint(r.Warnings), "will not vote until") {
		t.Errorf("with a sign state ahead of the store: %+v", r)
	}
}

func TestAnotherGenesisIsNotTakenForDamage(t *testing.T) {
	s := newSubject(t)
	must(t, os.Remove(s.dir.Genesis()))
	must(t, home.CreateGenesis(s.dir.Genesis(), s.key.PubKey()))
	err := s.check().Store
	if wantError(t, err, "restore the old genesis"); strings.Contains(fmt.Sprint(err), "backup") {
		t.Error(err)
	}
}

func TestInterruptedAuditGivesNoVerdict(t *testing.T) {
	s := newSubject(t)
	ctx, cancel := context.WithCancel(t.Context())
	var reached int64
	_, err := Home(ctx, s.dir, Options{FS: s.files, Progress: func(height, _, _ int64) {
		if reached = height; height == 3 {
			cancel()
		}
	}})
	if cancel(); !errors.Is(err, context.Canceled) || reached != 3 {
		t.Errorf("got %v at height %d", err, reached)
	}
}
