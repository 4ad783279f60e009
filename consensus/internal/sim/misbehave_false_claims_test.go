package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// falseClaims says, unsigned, whatever might mislead: that it has votes and
// blocks, that quorums exist, and that the chain is far ahead.
type falseClaims struct{ role }

func (f falseClaims) outgoing(to outlet, message protocols.Message) {
	to.put(message)
	step, ok := message.(protocols.NewRoundStep)
	if !ok {
		return
	}
	f.acted()
	id, validators := chaintest.BlockID("imagined"), len(f.w.judge.rosterAt(step.Height))
	if p := f.machine().CurrentProposal(); p != nil && f.w.chance(0.5) {
		id = p.BlockID
	} else {
		f.w.judge.tooLarge[id] = true // nothing signed backs it, so nobody may fetch it
	}
	kind, rows := pick(f.w, []chain.VoteType{chain.Prevote, chain.Precommit}), allOf(int(id.Data.Rows))
	claim := protocols.VoteSetMaj23{Height: step.Height, Round: step.Round, Type: kind, BlockID: id}
	to.put(pick(f.w, []protocols.Message{
		protocols.HasVote{Height: step.Height, Round: step.Round, Type: kind, Index: int32(f.w.rand.IntN(validators))},
		claim,
		protocols.VoteSetBits{VoteSetMaj23: claim, Votes: allOf(validators)},
		protocols.VoteSetBits{VoteSetMaj23: claim, Votes: chain.NewBits(validators)},
		protocols.NewValidBlock{Height: step.Height, Round: step.Round, BlockID: id, Rows: rows, IsCommit: true},
		protocols.HasRows{Height: step.Height, BlockID: id, Head: true, Rows: rows, Done: true},
		protocols.NewRoundStep{Height: step.Height + f.w.rand.Int64N(2)<<40, Round: step.Round + 1, Step: protocols.StepCommit},
	}))
}

func allOf(length int) chain.Bits {
	bits := chain.NewBits(length)
	for i := range length {
		bits.Set(i)
	}
	return bits
}
