package sim

import "github.com/rowcast/rowcast/protocols"

// twoProposals gives half of its peers another valid block, and votes for both.
type twoProposals struct{ role }

func (t twoProposals) outgoing(to outlet, m protocols.Message) {
	p := t.ownProposal(m)
	if p != nil && t.w.chance(0.5) {
		t.present(to, t.forge(p, 0, nil))
	}
	to.put(m)
}
