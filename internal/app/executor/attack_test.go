package executor

import (
	"context"
	"errors"
	"reflect"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/forge"
)

// listening notes what FinalizeBlock is told at each height.
func listening() (*spy, map[int64][]abci.Misbehavior) {
	app, told := newSpy(), map[int64][]abci.Misbehavior{}
	on(app, func(req *abci.RequestFinalizeBlock, _ *abci.ResponseFinalizeBlock) {
		told[req.Height] = req.Misbehavior
	})
	return app, told
}

func TestApplicationHearsOfEachCulpritOnceWhateverIsReplayed(t *testing.T) {
	g := chaintest.Genesis(5, 4, 3, 2, 1)
	g.Params.EvidenceMaxAgeBlocks, g.Params.EvidenceMaxAge = 2, time.Second+1
	app, told := listening()
	r := started(t, app, Options{Genesis: g})
	check(t, errors.Join(r.next(), r.next(), r.next()))
	genuine := must(forge.Genuine(r.store, 2))
	by := func(keys ...int) *types.LightClientAttackEvidence {
		var signers []chain.PrivKey
		for _, n := range keys {
			signers = append(signers, chaintest.Key(n))
		}
		return forge.Evidence(forge.Rival(genuine, 0, signers...), genuine, genuine)
	}
	first, second, third := by(0, 1, 2), by(0, 1, 3), by(0, 1, 2, 3, 4)
	r.chain.Evidence = []*chain.Evidence{must(comet.ParseEvidence(first)), must(comet.ParseEvidence(second))}
	check(t, errors.Join(r.CheckEvidence(r.State(), r.chain.Evidence)))
	check(t, r.next())
	// In the last block that may have it.
	r.chain.Evidence = []*chain.Evidence{must(comet.ParseEvidence(third))}
	check(t, errors.Join(r.CheckEvidence(r.State(), r.chain.Evidence)))
	check(t, errors.Join(r.next(), r.store.Sync()))

	want := map[int64][]abci.Misbehavior{4: append(first.ABCI(), second.ABCI()[2]), 5: third.ABCI()[4:]}
	compare := func(when string, told map[int64][]abci.Misbehavior, heights ...int64) {
		t.Helper()
		for _, height := range heights {
			if !reflect.DeepEqual(told[height], want[height]) {
				t.Errorf("%s, block %d told of %v, want %v", when, height, told[height], want[height])
			}
		}
	}
	compare("at first", told, 4, 5)

	app, told = listening()
	check(t, r.crash(app).start())
	compare("in a replay", told, 4, 5)

	app, told = listening()
	undone := r.crash(app)
	check(t, errors.Join(rollbackError(undone, RollbackOptions{}), undone.start()))
	compare("after a rollback", told, 4, 5)

	// The application has lost the lowest block, with which the offences expired.
	app, told = listening()
	for height := range int64(4) {
		must(app.FinalizeBlock(context.Background(), &abci.RequestFinalizeBlock{Height: height + 1}))
		must(app.Commit(context.Background(), nil))
	}
	check(t, errors.Join(r.store.Prune(t.Context(), 5), r.store.Sync()))
	check(t, r.crash(app).start())
	compare("after pruning", told, 5)
}
