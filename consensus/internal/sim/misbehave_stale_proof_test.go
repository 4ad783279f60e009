package sim

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// staleProof proposes a block with a true polka that a later one has overtaken.
// Nodes that locked in between must not be moved by it.
type staleProof struct{ role }

func (s staleProof) outgoing(to outlet, m protocols.Message) {
	p := s.ownProposal(m)
	if p == nil {
		to.put(m)
		return
	}
	polkas := slices.DeleteFunc(s.w.judge.polkasBefore(p.Height, p.Round), func(b ballot) bool { return b.id.IsZero() })
	if len(polkas) == 0 {
		to.put(m)
		return
	}
	s.acted()
	stale := polkas[0]
	for _, polka := range polkas {
		if polka.id != polkas[len(polkas)-1].id {
			stale = polka
		}
	}
	p = s.sign(chain.Proposal{Height: p.Height, Round: p.Round, POLRound: stale.round, BlockID: stale.id, Timestamp: p.Timestamp})
	to.put(protocols.Proposal{Proposal: p, Following: chain.NewBits(int(p.BlockID.Data.Rows))})
	for _, v := range s.w.judge.votes[stale].votes {
		to.put(message(v))
	}
	s.back(to, p)
}
