package executor

import (
	"errors"
	"reflect"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/evidence"
)

func TestProposerAndItsApplicationGetThePoolsEvidence(t *testing.T) {
	app := newSpy()
	r := started(t, app, Options{})
	r.evidence = must(evidence.NewPool(r.store, r.checker.Verifier, nil))
	e := r.chain.DoubleVote(1, 0)
	check(t, r.ReportConflict(e.VoteB, e.VoteA))
	check(t, r.next())

	var got *abci.RequestPrepareProposal
	on(app, func(req *abci.RequestPrepareProposal, _ *abci.ResponsePrepareProposal) { got = req })
	_, list, err := r.Prepare(t.Context(), r.State(), r.chain.LastCommit, nil, chain.Address{})
	check(t, err)
	want := []abci.Misbehavior{{
		Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: abci.Validator{Address: e.VoteA.ValidatorAddress[:], Power: 2},
		Height: 1, Time: r.genesis.Time, TotalVotingPower: 6,
	}}
	if len(list) != 1 || list[0].Hash() != e.Hash() || !reflect.DeepEqual(got.Misbehavior, want) {
		t.Errorf("the block gets %v, and the application %v", list, got.Misbehavior)
	}
	if room := r.State().Params.MaxTxBytes(0, 3); got.MaxTxBytes != room-e.Size() {
		t.Errorf("%d of %d bytes are left beside %d of evidence", got.MaxTxBytes, room, e.Size())
	}
}

func TestCommittedEvidenceIsKnownAfterACrashAtAnyPoint(t *testing.T) {
	app := newSpy()
	r := started(t, app, Options{})
	e := r.chain.DoubleVote(0, 0)
	check(t, r.next())
	r.chain.Evidence = []*chain.Evidence{e}
	block, commit := r.decide()
	check(t, r.store.Sync())

	var restarted []*rig
	app.hook = func(string, any, any) error { // before the state is saved, and after
		restarted = append(restarted, r.crash(newSpy()))
		return nil
	}
	must(r.Apply(t.Context(), r.State(), block, commit))
	for _, hard := range []bool{false, true} {
		undone := r.crash(newSpy())
		check(t, rollbackError(undone, RollbackOptions{Hard: hard}))
		if !hard {
			restarted = append(restarted, undone)
			continue
		}
		check(t, errors.Join(undone.start(), undone.next()))
		check(t, errors.Join(undone.CheckEvidence(undone.State(), block.Evidence)))
	}
	if len(restarted) != 3 {
		t.Fatalf("%d restarts", len(restarted))
	}
	for _, after := range restarted {
		check(t, after.start())
		invalid, err := after.CheckEvidence(after.State(), block.Evidence)
		check(t, err)
		wantError(t, invalid, "already committed, in block 2")
	}
}

func TestReplayRefusesForgedEvidence(t *testing.T) {
	r := started(t, newSpy(), Options{})
	e := r.chain.DoubleVote(0, 0)
	e.VoteB.Signature[0]++
	check(t, r.next())
	r.chain.Evidence = []*chain.Evidence{e}
	r.decide()
	check(t, r.store.Sync())
	wantError(t, r.crash(newSpy()).start(), "replay height 2", "bad signature")
}
