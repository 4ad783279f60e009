package gossip

import (
	"maps"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// routes spares a node the copy of each vote that flooding brings from every peer.
// It learns which peer brings each validator's votes first, and asks the others to
// hold theirs back for a while. By then it has told them that it has the vote, or
// moved on. If not, they send it after all, and the quickest becomes the new route.
type routes struct {
	sources []*peer // by validator; nil until known
	stale   bool    // peers have yet to hear of a change

	arrivals map[poll]arrivals   // at this height and the last
	untold   []protocols.HasVote // arrivals since the last HasVote messages
}

// poll names a set of votes.
type poll struct {
	height int64
	round  int32
	kind   chain.VoteType
}

// arrivals says when each validator's counted vote came from a peer. Every flush reads
// it for each peer and vote, which is why it is no map.
type arrivals []time.Time

func (a arrivals) of(validator int) time.Time {
	if validator >= len(a) {
		return time.Time{}
	}
	return a[validator]
}

func nameOf(v *chain.Vote) protocols.HasVote {
	return protocols.HasVote{Height: v.Height, Round: v.Round, Type: v.Type, Index: v.ValidatorIndex}
}

// noteArrival records a vote if this very copy is the one that was counted, or is being vetted.
func (g *Gossip) noteArrival(from *peer, v *chain.Vote) {
	r, name, index := &g.routes, nameOf(v), int(v.ValidatorIndex)
	set := g.votes(from, v.Height, v.Round, v.Type)
	isKept := set != nil && set.Vote(index) == v || g.machine.IsVetting(v)
	key := poll{v.Height, v.Round, v.Type}
	came := r.arrivals[key]
	if !isKept || !came.of(index).IsZero() {
		return
	}
	came = append(came, make(arrivals, max(index+1-len(came), 0))...)
	came[index], r.arrivals[key] = g.now, came
	if index < len(r.sources) {
		r.sources[index] = from
	}
	if slices.ContainsFunc(g.peers, func(p *peer) bool { return p.holdsBack.Has(index) }) {
		r.untold = append(r.untold, name)
	}
}

// enterHeight keeps the routes unless the set's size has changed. One that a
// shift of indexes has made wrong delays a vote, and is then learned anew.
func (r *routes) enterHeight(state chain.State) {
	if len(r.sources) != state.Validators.Len() {
		r.sources = make([]*peer, state.Validators.Len())
	}
	maps.DeleteFunc(r.arrivals, func(key poll, _ arrivals) bool { return key.height < state.LastHeight })
	r.stale = true
}

func (r *routes) forget(id PeerID) {
	for i, source := range r.sources {
		if source != nil && source.id == id {
			r.sources[i], r.stale = nil, true
		}
	}
}

func (g *Gossip) announceRoutes() {
	if !g.routes.stale {
		return
	}
	g.routes.stale = false
	hasRoutes := slices.ContainsFunc(g.routes.sources, func(source *peer) bool { return source != nil })
	for _, p := range g.peers {
		later := chain.NewBits(len(g.routes.sources))
		for i, source := range g.routes.sources {
			if source != nil && source != p {
				later.Set(i)
			}
		}
		// One that brings every vote is told too, so that it pushes us blocks.
		if (hasRoutes || p.holdsBack.Count() > 0) && !later.Equal(p.holdsBack) {
			p.holdsBack = later
			g.send(p, protocols.RelayLater{Validators: later})
		}
	}
}

// hasChosenUsFor reports whether we are the peer's route for a validator's votes. We are
// then likely to be the first with its proposals too.
func (p *peer) hasChosenUsFor(validator int) bool {
	return validator < p.relayLater.Len() && !p.relayLater.Has(validator)
}

// isOurRoute reports whether we have chosen a peer for the votes of the round's proposer.
func (g *Gossip) isOurRoute(p *peer) bool {
	proposal := g.current()
	return proposal != nil && proposal.proposer < p.holdsBack.Len() && !p.holdsBack.Has(proposal.proposer)
}

// isHeldBack reports whether a peer expects a vote by another route for now.
func (g *Gossip) isHeldBack(p *peer, came arrivals, validator int) bool {
	return p.relayLater.Has(validator) && !g.due(came.of(validator).Add(relayDelay))
}

// announceArrivals tells the peers that hold votes back that we have them. On
// a quick chain the height is over by then, and nothing needs saying.
func (g *Gossip) announceArrivals() {
	r := &g.routes
	for len(r.untold) > 0 && !g.isStillWanted(r.untold[0]) {
		r.untold = r.untold[1:]
	}
	if len(r.untold) == 0 {
		return
	}
	if v := r.untold[0]; !g.due(r.arrivals[poll{v.Height, v.Round, v.Type}].of(int(v.Index)).Add(hasVoteDelay)) {
		return
	}
	for _, v := range r.untold {
		for _, p := range g.peers {
			if p.holdsBack.Has(int(v.Index)) && p.Height >= v.Height && g.isStillWanted(v) {
				g.send(p, v)
			}
		}
	}
	r.untold = nil
}

// isStillWanted reports whether a peer might yet think that we need a vote.
func (g *Gossip) isStillWanted(v protocols.HasVote) bool {
	return v.Height == g.height() ||
		v.Height == g.height()-1 && v.Type == chain.Precommit && g.machine.Step() == protocols.StepNewHeight
}
