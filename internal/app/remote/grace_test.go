package remote

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

// interrupted calls stop in the middle of each block.
type interrupted struct {
	abci.BaseApplication
	stop func()
}

func (a interrupted) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.stop()
	return &abci.ResponseFinalizeBlock{}, nil
}

func TestStoppingFinishesTheBlockInHandAndBeginsNoOther(t *testing.T) {
	onEachTransport(t, func(t *testing.T, addr string) {
		ctx, stop := context.WithCancel(patient(t))
		serve(t, addr, interrupted{stop: stop})
		app := dial(t, addr).Conns.Consensus
		if err := errors.Join(errOf(app.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{})), errOf(app.Commit(ctx, &abci.RequestCommit{}))); err != nil {
			t.Errorf("the block in hand: %v", err)
		}
		if err := errOf(app.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{})); !errors.Is(err, context.Canceled) {
			t.Errorf("the next block: %v", err)
		}
	})
}

func TestGraceForAHungApplicationCountsFromTheStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		parent, stop := context.WithTimeout(t.Context(), time.Hour)
		defer stop()
		ctx, cancel := withGrace(parent)
		defer cancel()
		<-ctx.Done()
		if waited := time.Since(began); waited != time.Hour+stopGrace {
			t.Errorf("it ended after %v", waited)
		}
	})
}
