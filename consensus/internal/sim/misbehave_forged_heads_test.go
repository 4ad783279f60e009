package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// forgedHeads relays heads that keep their block's id and are not the same.
type forgedHeads struct{ role }

func (f forgedHeads) outgoing(to outlet, message protocols.Message) {
	switch m := message.(type) {
	case protocols.Head:
		f.acted()
		m.Head = f.spoilHead(m.Head)
		message = m
	case protocols.Proposal:
		if m.Head != nil {
			f.acted()
			m.Head = f.spoilHead(m.Head)
		}
		message = m
	}
	to.put(message)
}

func (a *attacker) spoilHead(h *chain.Head) *chain.Head {
	h = new(*h)
	switch h.LastCommit = cloneCommit(h.LastCommit); {
	case h.LastCommit.Height > 0 && a.w.chance(0.3):
		h.LastCommit = a.spoilCommit(h.LastCommit)
	case len(h.Evidence) > 0 && a.w.chance(0.5):
		h.Evidence = nil
	case a.w.chance(0.5): // no hash covers these two
		h.LastCommit.Round++
	default:
		h.LastCommit.BlockID.Hash[0]++
	}
	return h
}
