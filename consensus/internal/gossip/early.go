package gossip

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// Nodes end a height at about the same moment, and word of it takes a link's delay.
// Waiting for that would add one delay to every height. So a peer that has the decided
// block is presumed to be at the next height too. There it is still sent the precommits
// that it lacks, as the last commit, and it keeps what comes before it is ready.

// presume moves a peer on with us, before its offers of the decided block are forgotten.
func (g *Gossip) presume(p *peer, decided chain.BlockID, commit *chain.VoteSet) {
	g.stopPresuming(p)
	o := p.offer(decided)
	if !p.keepsEarly || p.Height != commit.Height() || p.Round != commit.Round() || o == nil || !o.done {
		return
	}
	said := p.PeerRoundState
	g.moveTo(p, protocols.NewRoundStep{Height: p.Height + 1, Step: protocols.StepNewHeight, LastCommitRound: p.Round})
	p.said = &said
}

// reviewPresumption gives up on a peer that has not followed in time. It is served at
// its own height again, and is sent ours anew when it gets there.
func (g *Gossip) reviewPresumption(p *peer) {
	if p.said != nil && g.due(p.repairAt) {
		g.stopPresuming(p)
	}
}

func (g *Gossip) stopPresuming(p *peer) {
	if p.said != nil {
		p.PeerRoundState, p.said, p.told = *p.said, nil, nil
	}
}

// word is where the peer has said that it is.
func (p *peer) word() *PeerRoundState {
	if p.said != nil {
		return p.said
	}
	return &p.PeerRoundState
}

func (g *Gossip) onNewRoundStep(p *peer, m protocols.NewRoundStep) {
	p.warm, p.keepsEarly = m.Warm, m.KeepsEarly
	if p.said != nil && m.Height < p.Height {
		p.said.applyNewRoundStep(m, g.now)
		return
	}
	if !m.KeepsEarly {
		g.stopPresuming(p)
	}
	p.said = nil
	g.moveTo(p, m)
}

func (g *Gossip) moveTo(p *peer, m protocols.NewRoundStep) {
	height, round := p.Height, p.Round
	p.applyNewRoundStep(m, g.now)
	if p.Height != height {
		p.told, p.catchup = nil, nil
	}
	if p.Height != height || p.Round != round {
		p.repairAt = g.now.Add(repairInterval)
	}
}

// DroppedEarly says that a peer's message for the next height found no room. The
// peer hears so when we get there, and sends everything again.
func (g *Gossip) DroppedEarly(from PeerID) {
	if p := g.peer(from); p != nil {
		p.droppedAt = g.height() + 1
	}
}

// HasDroppedEarly reports whether that has happened at this height, or the peer has gone.
func (g *Gossip) HasDroppedEarly(from PeerID) bool {
	p := g.peer(from)
	return p == nil || p.droppedAt > g.height()
}
