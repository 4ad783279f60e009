package executor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestInitChainGetsTheGenesisAndOverrulesIt(t *testing.T) {
	genesis := chaintest.Genesis(1, 5)
	genesis.InitialHeight, genesis.AppState = 100, []byte(`{"a":1}`)
	app := newSpy()
	on(app, func(_ *abci.RequestInfo, resp *abci.ResponseInfo) { resp.AppVersion = 7 })
	on(app, func(req *abci.RequestInitChain, resp *abci.ResponseInitChain) {
		want := &abci.RequestInitChain{
			Time: genesis.Time, ChainId: genesis.ChainID, InitialHeight: 100, AppStateBytes: genesis.AppState,
			ConsensusParams: abciParams(genesis.Params), Validators: []abci.ValidatorUpdate{power(1, 5), power(0, 1)},
		}
		if !reflect.DeepEqual(req, want) {
			t.Errorf("got %v, want %v", req, want)
		}
		resp.AppHash, resp.Validators = []byte("mine"), []abci.ValidatorUpdate{power(8, 2), power(9, 2)}
		resp.ConsensusParams = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 2 << 20, MaxGas: 9}}
	})
	r := started(t, app, Options{Genesis: genesis})

	want := chaintest.Genesis()
	want.InitialHeight, want.AppHash = 100, []byte("mine")
	want.Params.MaxBytes, want.Params.MaxGas, want.Params.AppVersion = 2<<20, 9, 7
	want.Validators = []chain.GenesisValidator{{PubKey: chaintest.Key(8).PubKey(), Power: 2}, {PubKey: chaintest.Key(9).PubKey(), Power: 2}}
	wantState(t, r, must(chain.NewState(want)))
}

func wantState(t *testing.T, r *rig, want chain.State) {
	t.Helper()
	for _, got := range []chain.State{r.State(), must(r.store.State())} {
		if !proto.Equal(got.ToProto(), want.ToProto()) {
			t.Errorf("got state %v, want %v", got.ToProto(), want.ToProto())
		}
	}
}

func TestSilentInitChainLeavesTheGenesis(t *testing.T) {
	genesis := chaintest.Genesis(1, 2)
	genesis.AppHash, genesis.Params.AppVersion = []byte("genesis"), 3
	wantState(t, started(t, abci.NewBaseApplication(), Options{Genesis: genesis}), must(chain.NewState(genesis)))
}

func TestInvalidInitChainIsRefused(t *testing.T) {
	one := []abci.ValidatorUpdate{power(0, 1)}
	for want, answer := range map[string]abci.ResponseInitChain{
		"neither has the genesis": {},
		"ed25519":                 {Validators: []abci.ValidatorUpdate{{Power: 1}}},
		"power":                   {Validators: []abci.ValidatorUpdate{power(0, -1)}},
		"block.max_bytes":         {Validators: one, ConsensusParams: &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{}}},
		"app_hash":                {Validators: one, AppHash: make([]byte, 1<<20)},
	} {
		app := newSpy()
		on(app, func(_ *abci.RequestInitChain, resp *abci.ResponseInitChain) { *resp = answer })
		wantError(t, newRig(t, vfs.NewMem(), app, Options{Genesis: chaintest.Genesis()}).start(), "InitChain", want)
	}
}

// changing is an application that changes a validator at every height, and
// keeps each FinalizeBlock request.
func changing(requests map[int64]*abci.RequestFinalizeBlock) *spy {
	app := newSpy()
	on(app, func(req *abci.RequestFinalizeBlock, resp *abci.ResponseFinalizeBlock) {
		requests[req.Height] = req
		resp.ValidatorUpdates = []abci.ValidatorUpdate{power(int(req.Height%5), req.Height)}
	})
	return app
}

func TestReplayClosesEveryGap(t *testing.T) {
	const blocks = 4
	for _, initial := range []int64{1, 50} {
		genesis := chaintest.Genesis(3, 2, 1)
		genesis.InitialHeight = initial
		original := map[int64]*abci.RequestFinalizeBlock{}
		source := started(t, changing(original), Options{Genesis: genesis})
		for i := range blocks {
			check(t, source.next(fmt.Sprintf("k=%d", i), "junk"))
		}

		for executed := range int64(blocks + 1) {
			for committed := range executed + 1 {
				t.Run(fmt.Sprintf("from %d: app %d state %d", initial, committed, executed), func(t *testing.T) {
					replayed := map[int64]*abci.RequestFinalizeBlock{}
					app := changing(replayed)
					for h := initial; h < initial+committed; h++ {
						must(app.Application.FinalizeBlock(t.Context(), original[h]))
						must(app.Application.Commit(t.Context(), nil))
					}
					r := behind(t, source, initial+executed).crash(app)
					check(t, r.start())

					wantState(t, r, source.State())
					if app.height() != source.State().LastHeight || len(replayed) != int(blocks-committed) {
						t.Errorf("the app is at %d after %d blocks", app.height(), len(replayed))
					}
					if slices.Contains(app.calls, "InitChain") != (committed == 0) {
						t.Errorf("calls: %v", app.calls)
					}
					for h, req := range replayed {
						if !bytes.Equal(must(req.Marshal()), must(original[h].Marshal())) {
							t.Errorf("height %d: replayed %v, first gave %v", h, req, original[h])
						}
						if !bytes.Equal(must(r.store.Results(h)), must(source.store.Results(h))) {
							t.Errorf("height %d has other results", h)
						}
					}
					check(t, r.next("more=1"))
				})
			}
		}
	}
}

// behind gives a node that has all of source's blocks, and has executed those below height.
func behind(t *testing.T, source *rig, height int64) *rig {
	r := started(t, changing(map[int64]*abci.RequestFinalizeBlock{}), Options{Genesis: source.genesis})
	for h := source.store.Base(); h <= source.store.Height(); h++ {
		commit := must(source.store.Commit(h))
		_, rows, err := source.store.Candidate(h, commit.BlockID)
		check(t, errors.Join(err, r.store.SaveBlock(must(source.store.Block(h)), rows), r.store.SaveCommit(commit)))
		if h < height {
			must(r.Apply(t.Context(), r.State(), must(r.store.Block(h)), commit))
		}
	}
	check(t, r.store.Sync())
	return r
}

func TestPowerLossAfterTheAppCommitsNeverLeavesItAhead(t *testing.T) {
	app := newSpy()
	r := started(t, app, Options{})
	var after *rig
	on(app, func(*abci.RequestCommit, *abci.ResponseCommit) { after = r.crash(app) })
	check(t, r.next("a=b"))
	check(t, after.start())
	wantState(t, after, r.State())
}

func TestAppInTheSameStoreNeedsNoSync(t *testing.T) {
	boot := func(files *vfs.MemFS) *rig {
		store := openStore(t, files)
		app := must(kvstore.New(store.Namespace("kvstore")))
		r := newRig(t, files, app, Options{Genesis: chaintest.Genesis(1), Store: store, AppSharesStore: true})
		check(t, r.start())
		return r
	}
	r := boot(vfs.NewCrashableMem())
	check(t, r.next("a=1"))
	block, commit := r.decide("a=2")
	check(t, r.store.Sync())
	want := must(r.Apply(t.Context(), r.State(), block, commit))

	after := boot(r.files.CrashClone(vfs.CrashCloneCfg{}))
	wantState(t, after, want)
	if !bytes.Contains(after.logs.Bytes(), []byte("replaying")) {
		t.Error("Apply synced the store")
	}
}

func TestReplayStopsBeforeCommittingADivergence(t *testing.T) {
	source := started(t, changing(map[int64]*abci.RequestFinalizeBlock{}), Options{})
	for range 3 {
		check(t, source.next("a=b"))
	}
	for name, spoil := range map[string]func(*abci.ResponseFinalizeBlock){
		"app hash": func(resp *abci.ResponseFinalizeBlock) { resp.AppHash = []byte("other") },
		"results":  func(resp *abci.ResponseFinalizeBlock) { resp.TxResults[0].Code = 9 },
	} {
		for _, executed := range []int64{0, 2, 3} {
			app := newSpy()
			on(app, func(req *abci.RequestFinalizeBlock, resp *abci.ResponseFinalizeBlock) {
				resp.ValidatorUpdates = []abci.ValidatorUpdate{power(int(req.Height%5), req.Height)}
				if req.Height == 2 {
					spoil(resp)
				}
			})
			err := behind(t, source, executed+1).crash(app).start()
			wantError(t, err, name, "replay height 2")
			if !errors.Is(err, chain.ErrAppHash) || app.height() != 1 {
				t.Errorf("%s, state at %d: the app is at %d after %v", name, executed, app.height(), err)
			}
		}
	}
}

func TestReplayRefusesAStoredBlockThatDoesNotFollowTheState(t *testing.T) {
	source := started(t, changing(map[int64]*abci.RequestFinalizeBlock{}), Options{})
	for range 2 {
		check(t, source.next("a=b"))
	}
	app := newSpy() // its hashes are right, but it changes no validator
	wantError(t, behind(t, source, 1).crash(app).start(), "replay height 2", "next validators hash")
	if app.height() != 1 {
		t.Errorf("the app is at %d", app.height())
	}
}

func TestHandshakeRefusesTheWrongAppOrGenesis(t *testing.T) {
	genesis := chaintest.Genesis(1)
	genesis.InitialHeight = 10
	r := started(t, newSpy(), Options{Genesis: genesis})
	check(t, r.next("a=b"))
	check(t, r.next("c=d"))

	for height, want := range map[int64]string{
		-1: "starts at height 10", 9: "starts at height 10", 12: "height 12, ahead of the node at height 11",
		10: "height 10: application state differs", 11: "height 11: application state differs",
	} {
		app := newSpy()
		on(app, func(_ *abci.RequestInfo, resp *abci.ResponseInfo) { resp.LastBlockHeight = height })
		wantError(t, r.crash(app).start(), want)
	}
	wantError(t, r.crash(abci.NewBaseApplication()).start(), "after InitChain", "right application")

	app := newSpy()
	other := r.crash(app)
	other.genesis = chaintest.Genesis(2)
	wantError(t, other.start(), "belongs to the genesis", genesis.Hash().String())
	if len(app.calls) > 0 {
		t.Errorf("the app was called: %v", app.calls)
	}
}

func TestInterruptedReplayResumes(t *testing.T) {
	r := started(t, newSpy(), Options{})
	check(t, r.next("a=b"))
	check(t, r.next("c=d"))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	app := newSpy()
	on(app, func(*abci.RequestCommit, *abci.ResponseCommit) { cancel() })
	after := r.crash(app)
	if _, err := after.Handshake(ctx); !errors.Is(err, context.Canceled) || app.height() != 1 {
		t.Fatalf("the app is at %d after %v", app.height(), err)
	}
	check(t, after.start())
	wantState(t, after, r.State())
}

func TestRetainHeightNamedInAReplayReachesTheNextCommit(t *testing.T) {
	r := started(t, newSpy(), Options{})
	check(t, r.next("a=b"))
	check(t, r.next("c=d"))
	app := newSpy()
	on(app, func(_ *abci.RequestCommit, resp *abci.ResponseCommit) {
		if app.height() == 1 {
			resp.RetainHeight = 1
		}
	})
	after := r.crash(app)
	var heard []int64
	after.onCommit = func(c Committed) { heard = append(heard, c.RetainHeight) }
	check(t, after.start())
	check(t, after.next("e=f"))
	if !slices.Equal(heard, []int64{1}) {
		t.Errorf("heard of retain heights %v", heard)
	}
}
