package executor

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

type ponderous struct{ abci.BaseApplication }

func (ponderous) ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	time.Sleep(3 * time.Second)
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
}

func TestACallsTimeLeavesOutItsWaitForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls []Call
		conns := Local(&ponderous{})
		conns.OnCall(func(c Call) { calls = append(calls, c) })
		go func() { _, _ = conns.Consensus.ProcessProposal(t.Context(), &abci.RequestProcessProposal{}) }()
		synctest.Wait()
		_, _ = conns.Mempool.CheckTx(t.Context(), &abci.RequestCheckTx{})
		_, _ = conns.Consensus.VerifyVoteExtension(t.Context(), &abci.RequestVerifyVoteExtension{})
		want := []Call{{"ProcessProposal", 3 * time.Second, true}, {"CheckTx", 0, false}, {"VerifyVoteExtension", 0, false}}
		if !slices.Equal(calls, want) {
			t.Errorf("got %v, want %v", calls, want)
		}
	})
}
