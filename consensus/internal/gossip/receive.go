package gossip

import (
	"fmt"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// Receive updates what we know of a peer, and answers it. Proposals and votes
// go to the voting machine first. An error means that the peer is at fault.
func (g *Gossip) Receive(from PeerID, message protocols.Message) error {
	p := g.peer(from)
	if p == nil {
		return nil
	}
	switch m := message.(type) {
	case protocols.NewRoundStep:
		g.onNewRoundStep(p, m)
	case protocols.NewValidBlock:
		g.onNewValidBlock(p, m)
	case protocols.Proposal:
		g.onProposal(p, m)
	case protocols.ProposalPOL:
		return g.onProposalPOL(p, m)
	case protocols.BlockRow:
		g.onRow(p, m)
	case protocols.Vote:
		p.sentUs = append(p.sentUs, m.Vote)
		g.noteArrival(p, m.Vote)
		return g.onHasVote(p, nameOf(m.Vote))
	case protocols.RelayLater:
		p.relayLater = m.Validators
	case protocols.RollCall:
		return g.onRollCall(p, m)
	case protocols.HasVote:
		return g.onHasVote(p, m)
	case protocols.VoteSetMaj23:
		g.onVoteSetMaj23(p, m)
	case protocols.VoteSetBits:
		return g.onVoteSetBits(p, m)
	case protocols.HasRows:
		g.onHasRows(p, m)
	case protocols.WantRows:
		g.onWantRows(p, m)
	case protocols.Hint:
		g.onHint(p, m)
	case protocols.WantTxs:
		g.onWantTxs(p, m)
	case protocols.Txs:
		g.onTxs(p, m)
	}
	return nil
}

// ChargeVetting reports whether a peer's precommit may go to the application. Its
// validator can sign ever new extensions, and the application may reject them all.
func (g *Gossip) ChargeVetting(from PeerID, v *chain.Vote) bool {
	p := g.peer(from)
	if p == nil {
		return true // its session has ended, so few more can come
	}
	if p.vetted == nil {
		p.vetted = map[protocols.HasVote]int{}
	}
	p.vetted[nameOf(v)]++
	return p.vetted[nameOf(v)] <= maxVettings
}

// onNewValidBlock lets the peer's own word on what it lacks override our
// record of what it was told.
func (g *Gossip) onNewValidBlock(p *peer, m protocols.NewValidBlock) {
	if !p.applyNewValidBlock(m) {
		return
	}
	p.retell(m.BlockID)
	if m.Height == g.height() {
		p.note(m.BlockID).rows = m.Rows.Clone()
	}
}

func (g *Gossip) onProposal(p *peer, m protocols.Proposal) {
	if m.Proposal == g.machine.CurrentProposal() {
		g.proposalFrom = p.id
	}
	p.applyProposal(m.Proposal)
	if m.Proposal.Height != g.height() {
		return
	}
	b := g.block(m.Proposal.BlockID)
	if b == nil || m.Head == nil {
		return
	}
	g.expectPushed(p, b, m.Following)
	if m.HintFollows && g.wouldTakeHint(p, b.square) {
		p.note(b.id).hint = true
		g.expectHint(p, b.square)
	}
}

func (g *Gossip) onProposalPOL(p *peer, m protocols.ProposalPOL) error {
	if err := g.checkLength(p, m.Height, m.Prevotes); err != nil {
		return err
	}
	p.applyProposalPOL(m)
	return nil
}

func (g *Gossip) onHasVote(p *peer, m protocols.HasVote) error {
	validators := g.validators(p, m.Height)
	if validators == 0 {
		return nil
	}
	if int(m.Index) >= validators {
		return protocols.Invalid(fmt.Errorf("validator %d of %d", m.Index, validators))
	}
	if known := p.known(m.Height, m.Round, m.Type, validators); known != nil {
		known.Set(int(m.Index))
	}
	return nil
}

// onVoteSetMaj23 answers with the votes that we hold for the claimed block.
// The claim itself changes nothing: see chain.VoteSet for when a validator's
// second vote counts.
func (g *Gossip) onVoteSetMaj23(p *peer, m protocols.VoteSetMaj23) {
	if m.Height != g.height() {
		return
	}
	votes := chain.NewBits(g.validators(p, m.Height))
	if set := g.machine.Votes(m.Round, m.Type); set != nil {
		votes = set.VotersFor(m.BlockID)
	}
	g.send(p, protocols.VoteSetBits{VoteSetMaj23: m, Votes: votes})
}

// onVoteSetBits believes the peer over our record, for the claimed block's
// votes. It does so once for each claim, since it makes us send them again.
func (g *Gossip) onVoteSetBits(p *peer, m protocols.VoteSetBits) error {
	if err := g.checkLength(p, m.Height, m.Votes); err != nil {
		return err
	}
	set := g.votes(p, m.Height, m.Round, m.Type)
	if set == nil || p.openClaims == 0 {
		return nil
	}
	p.openClaims--
	if known := p.known(m.Height, m.Round, m.Type, set.Len()); known != nil {
		*known = known.Minus(set.VotersFor(m.BlockID)).Or(m.Votes)
	}
	return nil
}

func (g *Gossip) onHasRows(p *peer, m protocols.HasRows) {
	if m.Height != g.height() {
		return
	}
	if m.Head {
		*p.note(m.BlockID) = offer{id: m.BlockID, head: true, rows: m.Rows.Clone(), done: m.Done, hint: m.Hint}
		if m.Hint && !m.Done {
			g.turnToParity(m.BlockID)
		}
	} else {
		p.offers = slices.DeleteFunc(p.offers, func(o *offer) bool { return o.id == m.BlockID })
		p.retell(m.BlockID)
	}
	// It will not serve what it has taken back. That costs it its window, or it
	// could put off its deadline for ever by offering the same again.
	isTakenBack := func(r request) bool {
		return r.id == m.BlockID && !r.pushed && (!m.Head || r.isRow() && !m.Rows.Has(r.index))
	}
	if !p.flow.stalled && slices.ContainsFunc(p.flow.requests, isTakenBack) {
		p.flow.stall(g.now)
	}
	p.flow.cancel(isTakenBack)
}

// validators is the size of the set at a height, or 0 if we do not know it.
func (g *Gossip) validators(p *peer, height int64) int {
	if height == g.height() {
		return g.machine.State().Validators.Len()
	}
	if commit := g.commit(p, height); commit != nil {
		return commit.Len()
	}
	return 0
}

func (g *Gossip) checkLength(p *peer, height int64, votes chain.Bits) error {
	if validators := g.validators(p, height); validators != 0 && votes.Len() != validators {
		return protocols.Invalid(fmt.Errorf("%d bits for %d validators", votes.Len(), validators))
	}
	return nil
}
