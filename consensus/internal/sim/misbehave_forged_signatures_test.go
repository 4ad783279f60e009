package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// forgedSignatures speaks for others: it changes the votes that it relays, and
// proposes out of turn.
type forgedSignatures struct{ role }

func (f forgedSignatures) outgoing(to outlet, message protocols.Message) {
	switch m := message.(type) {
	case protocols.Vote:
		if f.ownVote(m) == nil && f.w.chance(0.2) {
			f.acted()
			forged := *m.Vote
			forged.BlockID, forged.Extension, forged.ExtensionSignature = chain.BlockID{}, nil, nil
			message = protocols.Vote{Vote: &forged}
		}
	case protocols.NewRoundStep:
		if m.Step == protocols.StepPropose && f.w.judge.proposer(m.Height, m.Round) != f.seat && f.w.chance(0.2) {
			f.acted()
			id := chaintest.BlockID("out of turn")
			f.w.judge.tooLarge[id] = true // nothing that counts backs it, so nobody may fetch it
			p := f.sign(chain.Proposal{Height: m.Height, Round: m.Round, POLRound: -1, BlockID: id, Timestamp: f.w.genesis.Time})
			to.put(protocols.Proposal{Proposal: p, Following: chain.NewBits(int(id.Data.Rows))})
			to.put(protocols.HasRows{Height: m.Height, BlockID: id, Head: true, Rows: allOf(int(id.Data.Rows)), Done: true})
		}
	}
	to.put(message)
}
