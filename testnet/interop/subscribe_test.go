package interop

import (
	"context"
	"fmt"
	"testing"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const (
	newBlocks  = "tm.event = 'NewBlock'"
	newHeaders = "tm.event = 'NewBlockHeader'"
)

func receive[Data any](ctx context.Context, t *testing.T, events <-chan coretypes.ResultEvent) (data Data, attributes map[string][]string) {
	t.Helper()
	select {
	case event := <-events:
		require.IsType(t, data, event.Data)
		return event.Data.(Data), event.Events
	case <-ctx.Done():
		t.Fatalf("no %T came", data)
		return data, nil
	}
}

func TestGoClientSubscribes(t *testing.T) {
	t.Parallel()
	n := startAlone(t)
	ctx := bounded(t)
	require.NoError(t, n.rpc.Start())
	defer func() { require.NoError(t, n.rpc.Stop()) }()
	const capacity = 10_000 // the client drops what does not fit
	txs, err := n.rpc.Subscribe(ctx, "", "tm.event = 'Tx' AND app.key = 'wanted'", capacity)
	require.NoError(t, err)
	blocks, err := n.rpc.Subscribe(ctx, "", newBlocks, capacity)
	require.NoError(t, err)
	// Subscribe waits for no answer, but a block shows that both calls have arrived.
	last, _ := receive[types.EventDataNewBlock](ctx, t, blocks)

	n.commit("unwanted=1")
	tx := types.Tx("wanted=1")
	height := n.commit(string(tx))
	event, attributes := receive[types.EventDataTx](ctx, t, txs)
	require.EqualValues(t, tx, event.Tx)
	require.Equal(t, height, event.Height)
	require.Equal(t, []string{fmt.Sprintf("%X", tx.Hash())}, attributes[types.TxHashKey])

	for last.Block.Height < height {
		next, _ := receive[types.EventDataNewBlock](ctx, t, blocks)
		require.Equal(t, last.BlockID, next.Block.LastBlockID)
		last = next
	}
	require.Equal(t, types.Txs{tx}, last.Block.Txs)
	require.Len(t, last.ResultFinalizeBlock.TxResults, 1)
}

func TestGoClientDecodesEvents(t *testing.T) {
	t.Parallel()
	n := startAlone(t)
	ctx, ws := bounded(t), dial(t, n)
	ws.call(ctx, "subscribe", map[string]any{"query": "tm.event EXISTS"})
	_, err := n.rpc.BroadcastEvidence(ctx, doubleVote(t, n, 1))
	require.NoError(t, err)
	n.commit(n.powerTx(11))

	missing := map[string]types.TMEventData{
		types.EventNewBlock:            types.EventDataNewBlock{},
		types.EventNewBlockHeader:      types.EventDataNewBlockHeader{},
		types.EventNewBlockEvents:      types.EventDataNewBlockEvents{},
		types.EventNewEvidence:         types.EventDataNewEvidence{},
		types.EventTx:                  types.EventDataTx{},
		types.EventValidatorSetUpdates: types.EventDataValidatorSetUpdates{},
		types.EventNewRound:            types.EventDataNewRound{},
		types.EventNewRoundStep:        types.EventDataRoundState{},
		types.EventCompleteProposal:    types.EventDataCompleteProposal{},
		types.EventVote:                types.EventDataVote{},
		types.EventPolka:               types.EventDataRoundState{},
		types.EventLock:                types.EventDataRoundState{},
		types.EventValidBlock:          types.EventDataRoundState{},
	}
	defer func() { require.Empty(t, missing, "these events never came") }()
	for len(missing) > 0 {
		event := ws.next(ctx)
		name := event.Events[types.EventTypeKey][0]
		if want, found := missing[name]; found {
			require.IsType(t, want, event.Data, name)
			require.NotZero(t, event.Data, name)
			delete(missing, name)
		}
		if data, isVote := event.Data.(types.EventDataVote); isVote {
			require.NoError(t, data.Vote.Verify(chainID, n.key.PubKey()))
		}
	}
}

func TestGoClientUnsubscribes(t *testing.T) {
	t.Parallel()
	n := startAlone(t)
	ctx, ws := bounded(t), dial(t, n)
	ws.call(ctx, "subscribe", map[string]any{"query": newBlocks})
	ws.call(ctx, "subscribe", map[string]any{"query": newHeaders})
	for ws.next(ctx).Query != newBlocks {
		continue
	}

	ws.call(ctx, "unsubscribe", map[string]any{"query": newBlocks})
	for range 3 {
		require.Equal(t, newHeaders, ws.next(ctx).Query)
	}

	ws.call(ctx, "unsubscribe_all", nil)
	n.awaitHeight(n.height() + 3)
	require.Zero(t, ws.call(ctx, "health", nil), "events came after unsubscribe_all")
}
