package events

import (
	"iter"
	"slices"
	"strconv"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/comet"
)

// news is one block or one consensus event, shared by the clients that want it.
type news struct {
	kinds   []string
	size    int          // roughly, the bytes that it keeps alive; 0 for a consensus event, unless it is large
	encoded atomic.Int64 // further bytes, of JSON that clients share
	serial  uint64
	// events yields its events in CometBFT's order. It may skip unwanted kinds.
	events func(wanted func(kind string) bool) iter.Seq[*event]
}

func consensusNews(e consensus.Event) *news {
	only := &event{kind: e.Kind, data: func() (types.TMEventData, error) { return consensusData(e), nil }}
	n := &news{kinds: []string{e.Kind}, events: func(func(string) bool) iter.Seq[*event] {
		return func(yield func(*event) bool) { yield(only) }
	}}
	if e.Vote != nil && len(e.Vote.Extension) > 1<<10 {
		n.size, only.shared = len(e.Vote.Extension), n
	}
	return n
}

func consensusData(e consensus.Event) types.TMEventData {
	step := "RoundStep" + e.Step
	switch e.Kind {
	case types.EventVote:
		return types.EventDataVote{Vote: comet.Vote(e.Vote)}
	case types.EventNewRound:
		proposer := types.ValidatorInfo{Address: e.Proposer[:], Index: int32(e.ProposerIndex)}
		return types.EventDataNewRound{Height: e.Height, Round: e.Round, Step: step, Proposer: proposer}
	case types.EventCompleteProposal:
		return types.EventDataCompleteProposal{Height: e.Height, Round: e.Round, Step: step, BlockID: comet.BlockID(e.BlockID)}
	}
	return types.EventDataRoundState{Height: e.Height, Round: e.Round, Step: step}
}

// largeTxBytes is the size, with its result, from which a transaction's event is shared.
const largeTxBytes = 16 << 10

// block makes each of its large events once for all clients. Those of its small
// transactions are made by each client and then forgotten.
type block struct {
	executor.Committed
	before, after []*event // the transactions
	height        string
	largeTxs      map[int]*event
}

func blockNews(c executor.Committed) *news {
	b := &block{Committed: c, height: strconv.FormatInt(c.Block.Header.Height, 10), largeTxs: make(map[int]*event)}
	b.before = []*event{
		{kind: types.EventNewBlock, app: c.Results.Events, height: b.height, data: b.newBlock, authority: c.Authority},
		{kind: types.EventNewBlockHeader, data: b.newHeader},
		{kind: types.EventNewBlockEvents, app: c.Results.Events, height: b.height, data: b.newBlockEvents},
	}
	for _, evidence := range c.Block.Evidence {
		b.before = append(b.before, &event{kind: types.EventNewEvidence, data: func() (types.TMEventData, error) {
			return types.EventDataNewEvidence{Height: c.Block.Header.Height, Evidence: comet.Evidence(evidence)}, nil
		}})
	}
	const perBlock = 8 << 10 // its head and commit
	n := &news{size: perBlock + c.Block.AttackBytes() + c.Results.Size(), events: b.events}
	for _, e := range b.before {
		n.kinds = append(n.kinds, e.kind)
	}
	if len(c.Results.ValidatorUpdates) > 0 {
		b.after = []*event{{kind: types.EventValidatorSetUpdates, data: b.validatorUpdates}}
		n.kinds = append(n.kinds, types.EventValidatorSetUpdates)
	}
	if len(c.Block.Txs) > 0 {
		n.kinds = append(n.kinds, types.EventTx)
	}
	const perTx = 256 // the structures around a transaction and its result
	for i, tx := range c.Block.Txs {
		n.size += len(tx) + perTx
		if len(tx)+c.Results.TxResults[i].Size() >= largeTxBytes {
			b.largeTxs[i] = b.tx(i)
			b.largeTxs[i].shared = n
		}
	}
	for _, e := range slices.Concat(b.before, b.after) {
		e.shared = n
	}
	return n
}

func (b *block) events(wanted func(kind string) bool) iter.Seq[*event] {
	return func(yield func(*event) bool) {
		for _, e := range b.before {
			if !yield(e) {
				return
			}
		}
		if wanted(types.EventTx) {
			for i := range b.Block.Txs {
				if !yield(b.tx(i)) {
					return
				}
			}
		}
		for _, e := range b.after {
			if !yield(e) {
				return
			}
		}
	}
}

func (b *block) tx(i int) *event {
	if e, ok := b.largeTxs[i]; ok {
		return e
	}
	height, result := b.Block.Header.Height, b.Results.TxResults[i]
	return &event{kind: types.EventTx, app: result.Events, txHash: b.Block.TxHashes()[i].String(), height: b.height, data: func() (types.TMEventData, error) {
		return types.EventDataTx{TxResult: abci.TxResult{Height: height, Index: uint32(i), Tx: b.Block.Txs[i], Result: *result}}, nil
	}}
}

func (b *block) newBlock() (types.TMEventData, error) {
	return types.EventDataNewBlock{Block: comet.Block(b.Block), BlockID: comet.BlockID(b.ID), ResultFinalizeBlock: *b.Results}, nil
}

func (b *block) newHeader() (types.TMEventData, error) {
	return types.EventDataNewBlockHeader{Header: comet.Header(&b.Block.Header)}, nil
}

func (b *block) newBlockEvents() (types.TMEventData, error) {
	return types.EventDataNewBlockEvents{Height: b.Block.Header.Height, Events: b.Results.Events, NumTxs: int64(len(b.Block.Txs))}, nil
}

func (b *block) validatorUpdates() (types.TMEventData, error) {
	updates, err := types.PB2TM.ValidatorUpdates(b.Results.ValidatorUpdates)
	return types.EventDataValidatorSetUpdates{ValidatorUpdates: updates}, err
}
