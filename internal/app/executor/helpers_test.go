package executor

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func errOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

// spy is the kvstore, with a hook that sees each consensus call's request and
// may change its response or fail it.
type spy struct {
	abci.Application
	hook  func(call string, req, resp any) error
	calls []string
}

func newSpy() *spy { return &spy{Application: must(kvstore.New(ds.NewMapDatastore()))} }

// on sets the hook for the one call that has these types.
func on[Req, Resp any](s *spy, hook func(*Req, *Resp)) {
	previous := s.hook
	s.hook = func(call string, req, resp any) error {
		if r, ok := req.(*Req); ok {
			hook(r, resp.(*Resp))
		} else if previous != nil {
			return previous(call, req, resp)
		}
		return nil
	}
}

func watch[Req, Resp any](ctx context.Context, s *spy, call string, method func(context.Context, *Req) (*Resp, error), req *Req) (*Resp, error) {
	s.calls = append(s.calls, call)
	resp, err := method(ctx, req)
	if err == nil && s.hook != nil {
		err = s.hook(call, req, resp)
	}
	return resp, err
}

func (s *spy) height() int64 {
	return must(s.Application.Info(context.Background(), nil)).LastBlockHeight
}

func (s *spy) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return watch(ctx, s, "Info", s.Application.Info, req)
}

func (s *spy) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return watch(ctx, s, "InitChain", s.Application.InitChain, req)
}

func (s *spy) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return watch(ctx, s, "PrepareProposal", s.Application.PrepareProposal, req)
}

func (s *spy) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return watch(ctx, s, "ProcessProposal", s.Application.ProcessProposal, req)
}

func (s *spy) ExtendVote(ctx context.Context, req *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	return watch(ctx, s, "ExtendVote", s.Application.ExtendVote, req)
}

func (s *spy) VerifyVoteExtension(ctx context.Context, req *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	return watch(ctx, s, "VerifyVoteExtension", s.Application.VerifyVoteExtension, req)
}

func (s *spy) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return watch(ctx, s, "FinalizeBlock", s.Application.FinalizeBlock, req)
}

func (s *spy) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return watch(ctx, s, "Commit", s.Application.Commit, req)
}

// rig is a node without a network: an executor, its store and every validator.
type rig struct {
	*Executor
	tb    testing.TB
	files *vfs.MemFS
	chain *chaintest.Chain // nil until start
	logs  bytes.Buffer
}

func newRig(tb testing.TB, files *vfs.MemFS, app abci.Application, o Options) *rig {
	r := &rig{tb: tb, files: files}
	if o.Store == nil {
		o.Store = openStore(tb, files)
	}
	o.App, o.Logger = Concurrent(app), slog.New(slog.NewTextHandler(&r.logs, nil))
	r.Executor = New(o)
	return r
}

func openStore(tb testing.TB, files vfs.FS) *datastore.Store {
	store := must(datastore.Open("db", datastore.Options{FS: files}))
	tb.Cleanup(func() { store.Close() })
	return store
}

func started(tb testing.TB, app abci.Application, o Options) *rig {
	tb.Helper()
	if o.Genesis == nil {
		o.Genesis = chaintest.Genesis(3, 2, 1)
	}
	r := newRig(tb, vfs.NewCrashableMem(), app, o)
	check(tb, r.start())
	return r
}

func (r *rig) start() error {
	state, err := r.Handshake(r.tb.Context())
	if err != nil {
		return err
	}
	lastCommit, _ := r.store.Commit(state.LastHeight)
	r.chain = chaintest.New(r.tb, 1)
	r.chain.SetState(state, lastCommit)
	return nil
}

// crash gives a node that has not started, on what r had synced.
func (r *rig) crash(app abci.Application) *rig {
	return newRig(r.tb, r.files.CrashClone(vfs.CrashCloneCfg{}), app, Options{Genesis: r.genesis})
}

// decide saves a next block and its commit, without syncing.
func (r *rig) decide(txs ...string) (*chain.Block, *chain.Commit) {
	r.tb.Helper()
	var raw [][]byte
	for _, tx := range txs {
		raw = append(raw, []byte(tx))
	}
	block, rows := r.chain.Block(raw...)
	commit := r.chain.Commit(0, block.ID())
	check(r.tb, r.store.SaveBlock(block, rows.DataRows()))
	check(r.tb, r.store.SaveCommit(commit))
	return block, commit
}

func (r *rig) next(txs ...string) error {
	r.tb.Helper()
	block, commit := r.decide(txs...)
	state, err := r.Apply(r.tb.Context(), r.State(), block, commit)
	if err == nil {
		r.chain.SetState(state, commit)
	}
	return err
}

// pool offers fixed transactions, and notes what it is asked.
type pool struct {
	txs              [][]byte
	maxBytes, maxGas int64
	updating         bool
}

func (p *pool) Reap(_ context.Context, maxBytes, maxGas int64) [][]byte {
	p.maxBytes, p.maxGas = maxBytes, maxGas
	return p.txs
}

func (p *pool) Update(_ context.Context, _ chain.State, _ []chain.Hash, _ []*abci.ExecTxResult, commit func() error) error {
	p.updating = true
	defer func() { p.updating = false }()
	return commit()
}

func power(key int, power int64) abci.ValidatorUpdate {
	pub := chaintest.Key(key).PubKey()
	return abci.Ed25519ValidatorUpdate(pub[:], power)
}

func (r *rig) prepareTxs(ctx context.Context, state chain.State, lastCommit, extended *chain.Commit, proposer chain.Address) ([][]byte, error) {
	txs, _, err := r.Prepare(ctx, state, lastCommit, extended, proposer)
	return txs, err
}
