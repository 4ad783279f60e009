package gossip

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

func (s *square) isSmall() bool { return s.dataBytes() <= smallBlock }

// HeadBytes is about the most that a head takes on the wire.
func HeadBytes(h *chain.Head) int {
	const header, signature, evidence = 500, 110, 500
	return header + 4*h.DAHeader.Width()*rowset.RootSize + signature*len(h.LastCommit.Signatures) + evidence*len(h.Evidence) + h.AttackBytes()
}

// proposed is a proposal whose head we hold. Without that it is of no use to anyone.
type proposed struct {
	*chain.Proposal
	block    *block
	proposer int // its index among the validators
}

// current returns the round's proposal, or nil.
func (g *Gossip) current() *proposed {
	proposal := g.machine.CurrentProposal()
	if proposal == nil || g.block(proposal.BlockID) == nil {
		return nil
	}
	index, _ := g.machine.State().Validators.IndexOf(g.machine.Proposer().Address)
	return &proposed{proposal, g.block(proposal.BlockID), index}
}

// sendProposal passes a proposal on to a peer in its round. The proposer, and the one relay
// that the peer has chosen, push what it would otherwise have to ask for. The last height's
// goes too: asking for a block takes a peer longer than the chain takes over the next.
func (g *Gossip) sendProposal(p *peer, proposal *proposed) {
	if proposal == nil || p.Height != proposal.Height || p.Round != proposal.Round || p.Proposal {
		return
	}
	b := proposal.block
	s := b.square
	isRoute := b.ours || p.hasChosenUsFor(proposal.proposer)
	byHint := isRoute && p.warm && s.hint.isOffered()
	goesWhole := !byHint && (isRoute && s.isSmall() || HeadBytes(b.head)+s.dataBytes() <= relayPush)
	if goesWhole && !s.done {
		return // a moment later it can
	}

	message := protocols.Proposal{Proposal: proposal.Proposal, Following: chain.NewBits(s.held.Len())}
	if !p.hasHead(b.id) && (isRoute || HeadBytes(b.head) <= relayPush) {
		message.Head = b.head
		switch {
		case p.isDone(s.id):
		case byHint:
			message.HintFollows = s.hint.message == nil || hintBytes(s.hint.message) <= g.maxPushedHint()
		case b.ours || goesWhole:
			message.Following = g.rowsToPush(p, b)
		}
	}
	g.send(p, message)
	if message.HintFollows {
		t := p.telling(b.id)
		t.owesHint = true
		g.sendOwedHint(p, t, s.hint.message)
	}
	g.sendRows(p, proposal.Height, s.id, message.Following)
	p.applyProposal(proposal.Proposal)

	if prevotes := g.votes(p, proposal.Height, proposal.POLRound, chain.Prevote); prevotes != nil {
		g.send(p, protocols.ProposalPOL{Height: proposal.Height, POLRound: proposal.POLRound, Prevotes: prevotes.Voters().Clone()})
	}
}

func (g *Gossip) rowsToPush(p *peer, b *block) chain.Bits {
	s := b.square
	rows := chain.NewBits(s.held.Len())
	switch {
	case s.stripes != nil:
		t := p.telling(b.id)
		for i := range g.stripe(s, t).Minus(t.taken).All() {
			if rows.Count() < firstWindowRows {
				rows.Set(i)
				t.taken.Set(i)
			}
		}
		t.pushed = rows
	case s.isSmall():
		for i := range s.held.All() {
			if rows.Count() < s.dataRows {
				rows.Set(i)
			}
		}
	}
	return rows
}
