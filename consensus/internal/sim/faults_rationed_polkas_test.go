package sim

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// rationing is a scheduler that decides who sees each quorum, and when. It keeps
// a height going for many rounds, in which a few nodes lock, relock and are
// shown old polkas. It only delays messages, so any network might do the same.
type rationing struct {
	*chaos
	rounds  int32 // of each height that it meddles in
	scripts map[ballot]*script
}

// script is what happens in one round.
type script struct {
	starved   seats         // get the proposal only after their prevote
	witnesses seats         // may see the round's quorums
	patience  time.Duration // a node that is still in the round by then sees all
}

func (c *chaos) rationPolkas() {
	r := &rationing{c, 2 + c.rand.Int32N(7), map[ballot]*script{}}
	c.delays = func(to *node, m protocols.Message) time.Duration {
		if c.healed || !to.isHonest() || to.seat == noSeat || !r.keeps(to, m) {
			return 0
		}
		return 200 * time.Millisecond
	}
	amnesia := pick(c.world, []float64{0, 0.3, 0.7})
	c.onVote = func(n *node, b ballot) {
		if n.dossier.lock.height != b.height || b.kind != chain.Precommit || !c.chance(amnesia) {
			return
		}
		c.after(c.between(0, c.timeouts.Vote), func() {
			if c.healed {
				return
			}
			if c.crashFor(n, c.between(0, c.timeouts.Vote)); c.chance(0.5) {
				c.judge.tally["logs lost under a lock"]++
				n.loseLog()
			}
		})
	}
}

func (r *rationing) script(height int64, round int32) *script {
	return r.scripts[ballot{height: height, step: step{round: round}}]
}

// keeps reports whether a message has to wait.
func (r *rationing) keeps(to *node, message protocols.Message) bool {
	at := to.machine()
	switch m := message.(type) {
	case protocols.Proposal:
		p := m.Proposal
		if p.Height != at.Height() || p.Round != at.Round() || p.Round >= r.rounds {
			return false
		}
		if r.script(p.Height, p.Round) == nil {
			r.write(p)
		}
		return to.isIn(r.script(p.Height, p.Round).starved) && at.Step() <= protocols.StepPropose && r.now < r.script(p.Height, p.Round).patience
	case protocols.Vote:
		b := ballotOf(m.Vote)
		s := r.script(b.height, b.round)
		if s == nil || b.id.IsZero() || to.isIn(s.witnesses) || b.height != at.Height() || at.Round() >= r.rounds ||
			at.Round() <= b.round && r.now > s.patience {
			return false
		}
		return r.wouldComplete(to, b, r.judge.seatOf(m.Vote))
	}
	return false
}

// wouldComplete reports whether a vote would give a node a quorum, now or with its own vote.
func (r *rationing) wouldComplete(n *node, b ballot, voter int) bool {
	known := r.judge.heardBy(n, b)
	if _, hasVoted := r.judge.signed[signature{tenure{n.seat, b.height}, b.step}]; !hasVoted {
		known = known.with(n.seat)
	}
	return !known.has(voter) && r.plan.at(b.height).isQuorum(known.with(voter))
}

// write plans a round. Under a third prevote nil, so that there is a polka and
// the round can end for those who miss it.
func (r *rationing) write(p *chain.Proposal) {
	s := &script{patience: r.now + 2*(r.timeouts.Propose+time.Duration(p.Round+1)*r.timeouts.ProposeDelta)}
	r.scripts[ballot{height: p.Height, step: step{round: p.Round}}] = s
	var objectors seats
	others := slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool {
		return !n.isHonest() || !n.validates(p.Height) || n.seat == r.judge.proposer(p.Height, p.Round)
	})
	for _, n := range others {
		if lock := n.dossier.lock; lock.height == p.Height && lock.id != p.BlockID && lock.round > p.POLRound {
			objectors = objectors.with(n.seat)
		}
	}
	s.starved = r.minority(p.Height, objectors, others).without(objectors)
	for range pick(r.world, []int{0, 1, 1, 1, 1, 2}) {
		s.witnesses = s.witnesses.with(pick(r.world, r.judge.rosterAt(p.Height)).seat)
	}
	// An old polka comes out when a proposal needs it, and now and then for no reason.
	for round := range p.Round {
		if old := r.script(p.Height, round); old != nil && round == p.POLRound && r.chance(0.85) {
			old.witnesses = everyone()
		} else if old != nil && r.chance(0.1) {
			old.witnesses = old.witnesses.with(r.rand.IntN(len(r.plan.keys)))
		}
	}
}
