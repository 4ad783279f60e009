package core

import (
	"maps"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

const (
	// heightsToWatch is how many heights must pass without the key. With two, the
	// next one began after this node did.
	heightsToWatch = 2
	// hearing is how long peers get to show what the key has voted at our height.
	// It spans two of gossip's repairs, which bring each validator's latest vote.
	hearing = time.Second
	// claimPatience is how long in all, at one height, claims to be ahead that bring
	// no block keep a node from signing.
	claimPatience = 30 * time.Second
	// maxOwnVotes bounds the memory of what the sign state has been shown.
	maxOwnVotes = 1024
)

// vigil decides when the key may sign. The sign state knows what the key has
// done here; the vigil looks to the network for what it may have done elsewhere.
type vigil struct {
	standing signing.Standing
	since    time.Time // the start, or the operator's last word; a later vote is another node's

	// A restored disk can pass for the real one, so even a sign state with no doubt
	// waits once for word that the chain has not gone on without it.
	isCurrent bool

	watched int  // heights that we saw decided without the key
	trusted bool // a Trust is under way
	atHeight

	own map[chain.Signature]int64 // the heights of votes that the sign state knows of
}

// atHeight is what a vigil has seen of the current height.
type atHeight struct {
	behindFor   time.Duration // how long peers have claimed to be ahead, up to behindAt
	behindAt    time.Time     // the last look, if one did then
	prevoted    chain.Bits    // whose prevotes have come from peers, and not from our log
	calledSince time.Time     // zero unless the chain seems to wait for us
}

// outlook is where the peers say that they are.
type outlook struct {
	isNear  bool // one is at our height, or about to be
	isAhead bool
}

// Trust ends a doubt from a height on, unless the sign state's standing has changed.
type Trust struct {
	Standing signing.Standing
	From     int64
}

// Sighting is a vote by our key that did not come from our signer.
type Sighting struct {
	Vote     *chain.Vote
	IsRecent bool
}

func newVigil(standing signing.Standing, state chain.State, now time.Time) *vigil {
	return &vigil{
		standing: standing, since: now, atHeight: atHeight{prevoted: chain.NewBits(state.Validators.Len())},
		own: map[chain.Signature]int64{},
	}
}

// SetStanding tells what the sign state now allows. Config.Standing must have been set.
func (c *Core) SetStanding(s signing.Standing) {
	v := c.vigil
	if s == v.standing {
		return
	}
	if s.Doubt != signing.NoDoubt && s.Doubt < v.standing.Doubt {
		v.since = c.now
	}
	v.standing, v.watched, v.calledSince, v.trusted = s, 0, time.Time{}, false
}

// IsBehindItsKey reports whether the key has signed at a later height than ours.
func (c *Core) IsBehindItsKey() bool {
	return c.vigil != nil && c.vigil.standing.Signed > c.machine.Height()
}

// sight passes a vote on to the sign state if it is news of our key.
func (c *Core) sight(vote *chain.Vote) {
	if v := c.vigil; v != nil && vote.ValidatorAddress == c.self && v.learn(vote) {
		v.watched, v.calledSince = 0, time.Time{}
		c.out.Sightings = append(c.out.Sightings, Sighting{vote, vote.Timestamp.After(v.since)})
	}
}

// hear notes a vote that a peer has sent.
func (c *Core) hear(vote *chain.Vote) {
	if c.vigil != nil && vote.Type == chain.Prevote && vote.Height == c.machine.Height() {
		c.vigil.prevoted.Set(int(vote.ValidatorIndex))
	}
}

func (v *vigil) learn(vote *chain.Vote) (isNew bool) {
	if v.own[vote.Signature] != 0 {
		return false
	}
	if len(v.own) == maxOwnVotes {
		clear(v.own)
	}
	v.own[vote.Signature] = vote.Height
	return true
}

// pass notes a decided height. Its block's time and the prevotes that we saw each
// show that it is new: the one if a peer replays old votes, the other if our clock is behind.
func (v *vigil) pass(state chain.State, wasSeen bool) {
	if wasSeen && state.LastTime.After(v.since) {
		v.watched++
	}
	v.atHeight = atHeight{prevoted: chain.NewBits(state.Validators.Len())}
	maps.DeleteFunc(v.own, func(_ chain.Signature, height int64) bool { return height <= state.LastHeight-ledger.Depth })
}

func (c *Core) mustKeepSilent() bool {
	v := c.vigil
	return v != nil && (!v.isCurrent || v.standing.Doubt != signing.NoDoubt || c.machine.Height() < v.standing.Lowest)
}

// keepVigil answers roll calls, looks for a reason to end a doubt, and mutes the machine meanwhile.
func (c *Core) keepVigil() {
	v, m := c.vigil, c.machine
	if v == nil {
		c.gossip.Attend(false)
		return
	}
	doubt := v.standing.Doubt
	if m.Self() >= 0 && doubt <= signing.Copied && m.Height() >= v.standing.Lowest {
		c.gossip.Attend(doubt > signing.Vouched)
	}
	if !v.isCurrent || doubt != signing.NoDoubt {
		peers := c.outlook()
		isLevel := c.isLevel(peers)
		v.isCurrent = v.isCurrent || isLevel || v.watched > 0
		if doubt != signing.NoDoubt && !v.trusted && m.Height() >= v.standing.Lowest && c.isKeyNew(peers, isLevel) {
			v.trusted, c.out.Trust = true, &Trust{v.standing, m.Height()}
		}
	}
	m.Mute(c.mustKeepSilent())
}

func (c *Core) outlook() (o outlook) {
	ours := c.machine.Height()
	c.gossip.Peers(func(_ gossip.PeerID, p *gossip.PeerRoundState) {
		o.isAhead = o.isAhead || p.Height > ours
		o.isNear = o.isNear || p.Height >= max(1, ours-1) && p.Height <= ours
	})
	return o
}

// isLevel reports whether a peer bears out our height, unless we need none, and no
// other is believed to be ahead.
func (c *Core) isLevel(peers outlook) bool {
	v := c.vigil
	if !v.behindAt.IsZero() {
		v.behindFor, v.behindAt = v.behindFor+c.now.Sub(v.behindAt), time.Time{}
	}
	if peers.isAhead && v.behindFor < claimPatience {
		v.behindAt = c.now
		c.wakeAt(c.now.Add(claimPatience - v.behindFor))
		return false
	}
	return peers.isNear || c.machine.DecidesAlone()
}

// isKeyNew reports whether there is good reason to know that the key has signed
// nothing at our height that the sign state lacks.
func (c *Core) isKeyNew(peers outlook, isLevel bool) bool {
	v, m := c.vigil, c.machine
	isFirst := m.State().LastHeight == 0
	isEarly := isFirst && c.now.Before(m.State().LastTime) && !peers.isAhead
	switch doubt := v.standing.Doubt; {
	case doubt == signing.Elsewhere:
		return false
	case v.watched >= heightsToWatch:
		return true
	case !isLevel:
	case doubt == signing.Untried && isFirst && m.DecidesAlone(), doubt <= signing.Unrecorded && isEarly:
		return true
	case doubt <= signing.Lost && isEarly && peers.isNear: // our clock alone is not enough for a key that has run
		return true
	case doubt == signing.Vouched, doubt <= signing.Copied && c.isAwaited():
		return c.hasLasted(&v.calledSince, hearing)
	}
	v.calledSince = time.Time{}
	return false
}

// isAwaited reports whether the chain is still at our height. A node that is sent
// prevotes is not lagging, so they count as an answer, also from releases that give none.
func (c *Core) isAwaited() bool {
	m, present := c.machine, c.gossip.Present().Or(c.vigil.prevoted)
	switch isNewcomer := c.vigil.standing.Doubt <= signing.Unrecorded; { // a vote in a recent commit would have made it Stale
	case m.DecidesAlone() && (m.State().LastHeight > 0 || !isNewcomer):
		return false // it may have gone on without them all
	case isNewcomer:
		return present.Has(m.Self()) && present.Count() > 1 && m.IsQuorum(present.Has)
	}
	// Whoever is absent may hold a later block, or a vote by our key.
	return present.Count() == present.Len()
}

// hasLasted starts a wait unless it has begun, and reports whether it is over.
func (c *Core) hasLasted(since *time.Time, span time.Duration) bool {
	if since.IsZero() {
		*since = c.now
	}
	end := since.Add(span)
	if end.After(c.now) {
		c.wakeAt(end)
	}
	return !end.After(c.now)
}
