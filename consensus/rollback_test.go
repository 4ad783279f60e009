package consensus_test

import (
	"context"
	"errors"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/protocols"
)

type repairedApp struct{ abci.Application }

func (a repairedApp) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	resp, err := a.Application.FinalizeBlock(ctx, req)
	resp.AppHash = []byte("repaired")
	return resp, err
}

func TestStoredCandidateIsJudgedAgainAfterARollback(t *testing.T) {
	c, n := setUp(t)
	s := connectScripted(n)
	propose := func(b *chain.Block) {
		s.Send(protocols.Proposal{Proposal: c.Proposal(0, -1, b.ID()), Head: b.Head, Following: chain.NewBits(2)})
	}
	others := func(kind chain.VoteType, id chain.BlockID) {
		for i, key := range c.Keys {
			if key.PubKey() != n.key.PubKey() {
				s.Send(protocols.Vote{Vote: c.Vote(i, kind, 0, id)})
			}
		}
	}
	first, _ := c.Block()
	propose(first)
	others(chain.Precommit, first.ID())
	await.True(t, "height 2", func() bool { return n.engine.Status().Height == 2 })
	c.SetState(n.exec.State(), must(n.store.Commit(1))(t))
	second, _ := c.Block()
	propose(second)
	await.True(t, "the candidate to be stored", func() bool {
		_, _, err := n.store.Candidate(2, second.ID())
		return err == nil
	})

	n.stop()
	store := must(datastore.Open("store", datastore.Options{FS: n.fs}))(t)
	_, _, err := executor.Rollback(store, executor.RollbackOptions{AppNamespace: "noop"})
	check(t, errors.Join(err, store.Close()))
	n.wrapApp = func(app abci.Application) abci.Application { return repairedApp{app} }
	s = connectScripted(n.start())

	s.Send(protocols.NewRoundStep{Height: 2, Step: protocols.StepPrevote})
	s.Send(protocols.HasRows{Height: 2, BlockID: second.ID(), Head: true, Rows: chain.NewBits(2), Done: true})
	others(chain.Prevote, second.ID())
	others(chain.Precommit, second.ID())
	s.serve(offering{id: second.ID(), head: second.Head}, func(protocols.Message) bool { return len(n.failed) > 0 || n.height() == 2 })
	if n.height() == 2 {
		t.Fatal("it executed a block with another app hash")
	}
	if err := <-n.failed; !errors.Is(err, chain.ErrAppHash) {
		t.Fatalf("stopped with %v", err)
	}
}
