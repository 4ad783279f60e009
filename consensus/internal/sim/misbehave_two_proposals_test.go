package sim

import "github.com/rowcast/rowcast/protocols"

// twoProposals gives half of its peers another valid block, and votes for both.
type twoProposals struct{ *attacker }

func (t twoProposals) outgoing(to *pipe, m protocols.Message) {
	p := t.ownProposal(m)
	if p != nil && t.w.chance(0.5) {
		t.present(to, t.forge(p, t.goodSquare))
	}
	to.put(m)
}
