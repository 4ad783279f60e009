package consensus_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// halting is set to halt at the first block, and counts the calls that follow.
type halting struct {
	abci.Application
	calls atomic.Int64
}

func (h *halting) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	h.calls.Add(1)
	return h.Application.ProcessProposal(ctx, req)
}

func (h *halting) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	h.calls.Add(1)
	return nil, errors.New("halt per configuration height 1 time 0")
}

func TestWorkThatWaitedThroughAPauseIsDroppedAfterAHalt(t *testing.T) {
	c, app := chaintest.New(t, 1, 1, 1, 1), new(halting)
	n := newTestNode(t, c.Genesis, c.Keys[c.Proposer(3)])
	n.wrapApp = func(inner abci.Application) abci.Application {
		app.Application = inner
		return app
	}
	s := connectScripted(n.start())
	state, resume, err := n.engine.Pause(t.Context())
	check(t, err)

	// Meanwhile the engine comes to want the application's verdict, two signatures and the block's execution.
	block, rows := c.Block([]byte("upgrade"))
	o := offer(block.Head, rows, 0, rows.Needed())
	s.propose(c, o.id)
	s.announce(o)
	othersVote(c, s, chain.Prevote, 0, o.id)
	othersVote(c, s, chain.Precommit, 0, o.id)
	s.serve(o, func(protocols.Message) bool {
		round := must(n.engine.RoundState(t.Context()))(t)
		return round.Square.Complete && round.CommitRound == 0
	})

	commit := c.Commit(0, o.id)
	check(t, errors.Join(n.store.SaveBlock(block, rows.DataRows()), n.store.SaveCommit(commit)))
	if _, err := n.exec.Apply(t.Context(), state, block, commit); !errors.Is(err, catchup.ErrHalted) {
		t.Fatal(err)
	}
	resume(state)
	if _, _, err := n.engine.Pause(t.Context()); !errors.Is(err, catchup.ErrHalted) { // it comes after that work
		t.Fatalf("a pause gave %v", err)
	}
	if calls, signed := app.calls.Load(), n.signer.Standing().Signed; calls != 1 || signed != 0 {
		t.Errorf("the application got %d calls, and the key has signed at height %d", calls, signed)
	}
}
