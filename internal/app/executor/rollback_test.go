package executor

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func rollbackError(r *rig, o RollbackOptions) error {
	_, _, err := Rollback(r.store, o)
	return err
}

// restless changes a validator and a parameter at every height.
func restless() *spy {
	app := newSpy()
	on(app, func(req *abci.RequestFinalizeBlock, resp *abci.ResponseFinalizeBlock) {
		resp.ValidatorUpdates = []abci.ValidatorUpdate{power(int(req.Height%5), req.Height)}
		resp.ConsensusParamUpdates = &cmtproto.ConsensusParams{Version: &cmtproto.VersionParams{App: uint64(req.Height)}}
	})
	return app
}

func TestHardRollbackRestoresEachEarlierStateDurably(t *testing.T) {
	for _, initial := range []int64{1, 50} {
		genesis := chaintest.Genesis(3, 2, 1)
		genesis.InitialHeight = initial
		r := started(t, restless(), Options{Genesis: genesis})
		var states []chain.State
		for i := range 4 {
			states = append(states, r.State())
			check(t, r.next(fmt.Sprintf("k=%d", i)))
		}
		for i := 3; i >= 0; i-- {
			want := states[i]
			id := must(r.store.Meta(want.Height())).ID
			height, hash, err := Rollback(r.store, RollbackOptions{Hard: true})
			check(t, err)
			after := r.crash(restless())
			for _, store := range []*datastore.Store{r.store, after.store} {
				got := must(store.State())
				if height != want.LastHeight || !bytes.Equal(hash, want.AppHash) || store.Height() != height || !proto.Equal(got.ToProto(), want.ToProto()) {
					t.Fatalf("at %d with %X: got %v, want %v", height, hash, got.ToProto(), want.ToProto())
				}
				h := want.Height()
				for _, err := range []error{errOf(store.HeightOf(id.Hash)), errOf(store.Row(h, id.Data, 0)), errOf(store.Commit(h)), errOf(store.Results(h))} {
					if !errors.Is(err, datastore.ErrNotFound) {
						t.Errorf("something is left of height %d: %v", h, err)
					}
				}
			}
			check(t, after.start())
			check(t, after.next("other=block"))
		}
		wantError(t, rollbackError(r, RollbackOptions{}), "nothing to roll back")
	}
}

func TestRolledBackBlockIsExecutedAgainByARepairedApp(t *testing.T) {
	broken := newSpy()
	r := started(t, broken, Options{})
	check(t, r.next("a=1"))
	on(broken, func(_ *abci.RequestFinalizeBlock, resp *abci.ResponseFinalizeBlock) { resp.AppHash = []byte("wrong") })
	check(t, r.next("a=2"))
	check(t, r.store.Sync())
	wantError(t, r.crash(newSpy()).start(), "application state differs")

	for range 2 {
		if height, _, err := Rollback(r.store, RollbackOptions{}); err != nil || height != 1 || r.store.Height() != 2 {
			t.Fatalf("at %d of %d: %v", height, r.store.Height(), err)
		}
	}
	wantError(t, r.crash(broken).start(), "roll the application back to height 1")
	after := r.crash(newSpy())
	check(t, after.start())
	if got := after.State(); got.LastHeight != 2 || string(got.AppHash) == "wrong" {
		t.Errorf("at %d with %q", got.LastHeight, got.AppHash)
	}

	if height, _, err := Rollback(r.store, RollbackOptions{Hard: true}); err != nil || height != 1 || r.store.Height() != 1 {
		t.Errorf("at %d of %d: %v", height, r.store.Height(), err)
	}
}

func TestNodeStartsWhenItsAppDidNotFollowTheRollback(t *testing.T) {
	app := restless()
	r := started(t, app, Options{})
	for range 2 {
		check(t, r.next("a=1"))
		check(t, rollbackError(r, RollbackOptions{}))
		want := r.State()
		r = r.crash(app)
		check(t, r.start())
		wantState(t, r, want)
	}
}

func TestRollbackRebuildsABuiltInAppOrRefuses(t *testing.T) {
	boot := func(files *vfs.MemFS) *rig {
		store := openStore(t, files)
		r := newRig(t, files, must(kvstore.New(store.Namespace("kvstore"))), Options{Genesis: chaintest.Genesis(1), Store: store, AppSharesStore: true})
		check(t, r.start())
		return r
	}
	r := boot(vfs.NewCrashableMem())
	for i := range 4 {
		check(t, r.next(fmt.Sprintf("k=%d", i)))
	}
	for _, step := range []struct {
		hard  bool
		value string
	}{{false, "3"}, {true, "2"}} {
		check(t, rollbackError(r, RollbackOptions{Hard: step.hard, AppNamespace: "kvstore"}))
		r = boot(r.files.CrashClone(vfs.CrashCloneCfg{}))
		if got := must(r.query.Query(t.Context(), &abci.RequestQuery{Data: []byte("k")})); string(got.Value) != step.value {
			t.Errorf("hard %v: got %v", step.hard, got)
		}
	}

	wantError(t, rollbackError(r, RollbackOptions{Hard: true, Validator: r.State().Validators.At(0).Address}), "decided it alone")
	check(t, r.store.Prune(t.Context(), 2))
	wantError(t, rollbackError(r, RollbackOptions{AppNamespace: "kvstore"}), "keeps no history", "below height 2 are pruned")
	check(t, r.store.Prune(t.Context(), 3))
	wantError(t, rollbackError(r, RollbackOptions{}), "block 2 is pruned")
	wantState(t, r, r.State())
}

func TestReplayReachesDownToThePrunedBaseAndNoFurther(t *testing.T) {
	requests := map[int64]*abci.RequestFinalizeBlock{}
	r := started(t, changing(requests), Options{})
	for range 6 {
		check(t, r.next("a=b"))
	}
	check(t, errors.Join(r.store.Prune(t.Context(), 5), r.store.Sync()))
	app := changing(map[int64]*abci.RequestFinalizeBlock{})
	for h := int64(1); h < 5; h++ {
		wantError(t, r.crash(app).start(), fmt.Sprintf("application is at height %d", h-1), "pruned the blocks below height 5")
		must(app.FinalizeBlock(t.Context(), requests[h]))
		must(app.Commit(t.Context(), nil))
	}
	check(t, r.crash(app).start())
}
