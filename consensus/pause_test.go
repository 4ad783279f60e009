package consensus_test

import (
	"context"
	"errors"
	"testing"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestEngineGoesOnFromWhatWasExecutedInAPause(t *testing.T) {
	n := validators(t, 1)[0].start()
	agree(t, 2, n)
	state, resume, err := n.engine.Pause(t.Context())
	check(t, err)

	c := chaintest.New(t, 1)
	c.SetState(state, must(n.store.Commit(state.LastHeight))(t))
	for range 5 {
		block, rows := c.Block([]byte("synced"))
		commit := c.Commit(0, block.ID())
		check(t, errors.Join(n.store.SaveBlock(block, rows.DataRows()), n.store.SaveCommit(commit)))
		c.SetState(must(n.exec.Apply(t.Context(), c.State, block, commit))(t), commit)
	}
	check(t, n.signer.SignVote(c.LastCommit.Vote(0), false)) // or its own key would be a stranger's
	resume(c.State)

	agree(t, c.State.Height(), n)
	if got := must(n.store.Head(c.State.Height()))(t).Header.LastBlockID; got != c.State.LastBlockID {
		t.Fatalf("the engine built on %v, not on %v", got, c.State.LastBlockID)
	}
}

func TestAbandonedPauseDoesNotHoldTheEngine(t *testing.T) {
	n := validators(t, 1)[0].start()
	state, resume, err := n.engine.Pause(t.Context())
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := n.engine.Pause(ctx); !errors.Is(err, context.Canceled) {
		t.Fatalf("a second pause gave %v", err)
	}
	resume(state)
	agree(t, state.Height()+1, n)
}
