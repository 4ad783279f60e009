package gossip

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// announceVotes tells a peer of our new votes, so that it does not send them.
// Where sendVotes is about to send one, the vote itself says as much, and a
// peer that holds it back is told by announceArrivals.
func (g *Gossip) announceVotes(p *peer, counted []*chain.Vote) {
	for _, v := range counted {
		if v.Height != p.Height || v.Height != g.height() || slices.Contains(p.sentUs, v) || p.holdsBack.Has(int(v.ValidatorIndex)) {
			continue
		}
		known := p.known(v.Height, v.Round, v.Type, g.validators(p, v.Height))
		if known == nil || known.Has(int(v.ValidatorIndex)) {
			g.send(p, nameOf(v))
		}
	}
	p.sentUs = nil
}

// sendVotes sends a peer every vote that it can use, is not known to hold, and
// does not expect from elsewhere.
func (g *Gossip) sendVotes(p *peer) {
	for _, set := range g.usefulVotes(p) {
		known := p.known(set.Height(), set.Round(), set.Type(), set.Len())
		if known == nil {
			continue
		}
		came := g.routes.arrivals[poll{set.Height(), set.Round(), set.Type()}]
		for i := range set.Voters().All() {
			if !known.Has(i) && !g.isHeldBack(p, came, i) {
				known.Set(i)
				g.send(p, protocols.Vote{Vote: set.Vote(i)})
			}
		}
	}
}

// usefulVotes returns the vote sets that could move a peer on.
func (g *Gossip) usefulVotes(p *peer) []*chain.VoteSet {
	var sets []*chain.VoteSet
	add := func(set *chain.VoteSet) {
		if set != nil {
			sets = append(sets, set)
		}
	}
	if commit := g.commit(p, p.Height); commit != nil {
		p.expectCommit(commit.Round())
		add(commit)
		return sets
	}
	if p.Height != g.height() {
		return nil
	}
	if p.Step == protocols.StepNewHeight {
		add(g.machine.LastCommit())
	}
	add(g.machine.Votes(p.ProposalPOLRound, chain.Prevote))
	add(g.machine.Votes(p.Round, chain.Prevote))
	add(g.machine.Votes(p.Round, chain.Precommit))
	if round := g.machine.Round(); round > p.Round {
		p.expectAhead(round)
		add(g.machine.Votes(round, chain.Prevote))
		add(g.machine.Votes(round, chain.Precommit))
	}
	return sets
}

// repairVotes helps a peer that is stuck in a round. A node drops votes that
// it cannot place yet, and never asks for votes, so without this a vote sent
// too early would be lost to it.
func (g *Gossip) repairVotes(p *peer) {
	if p.Height == 0 || p.Height > g.height() || !g.due(p.repairAt) {
		return
	}
	p.repairAt = g.now.Add(repairInterval)
	g.due(p.repairAt)

	for _, set := range g.usefulVotes(p) {
		if id, ok := set.Quorum(); ok && set.Height() == p.Height {
			p.openClaims = min(p.openClaims+1, maxOpenClaims)
			g.send(p, protocols.VoteSetMaj23{Height: set.Height(), Round: set.Round(), Type: set.Type(), BlockID: id})
		}
	}
	if p.Height != g.height() {
		return
	}
	// A peer that lost its log in a later round may be our only way to the others in this one.
	for _, t := range []chain.VoteType{chain.Prevote, chain.Precommit} {
		if set := g.machine.Votes(g.machine.Round(), t); set != nil && p.Round > set.Round() {
			for i := range set.Voters().All() {
				g.send(p, protocols.Vote{Vote: set.Vote(i)})
			}
		}
	}
	// Each validator's highest vote must reach everyone, or nodes scattered
	// over rounds might never see a third of the power ahead of them.
	for i := range g.machine.State().Validators.Len() {
		if v := g.machine.LatestVote(i); v != nil && v.Round > p.Round {
			g.send(p, protocols.Vote{Vote: v})
		}
	}
}

// votes returns our votes of a round at a height that a peer may be at, or nil.
func (g *Gossip) votes(p *peer, height int64, round int32, t chain.VoteType) *chain.VoteSet {
	if height == g.height() {
		return g.machine.Votes(round, t)
	}
	if commit := g.commit(p, height); commit != nil && commit.Round() == round && t == chain.Precommit {
		return commit
	}
	return nil
}

// commit returns the precommits that decided a height, or nil.
func (g *Gossip) commit(p *peer, height int64) *chain.VoteSet {
	if height == g.height() {
		return g.machine.Votes(g.machine.Decision().Round, chain.Precommit)
	}
	if last := g.machine.LastCommit(); last != nil && last.Height() == height {
		return last
	}
	if p.catchup != nil && p.catchup.height == height {
		return p.catchup.commit
	}
	return nil
}
