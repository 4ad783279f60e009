package core

import (
	"maps"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/internal/signing"
)

const (
	// heightsToWatch is how many heights must pass without the key. With two, the
	// next one began after this node did.
	heightsToWatch = 2
	// hearing is how long peers get to show what the key has voted at our height.
	// It spans two of gossip's repairs, which bring each validator's latest vote.
	hearing = time.Second
	// claimPatience is how long an unproven claim to be ahead keeps a node from signing.
	claimPatience = 30 * time.Second
	// maxOwnVotes bounds the memory of what the sign state has been shown.
	maxOwnVotes = 1024
)

// vigil decides when the key may sign. The sign state knows what the key has
// done here; the vigil looks to the network for what it may have done elsewhere.
type vigil struct {
	standing signing.Standing
	since    time.Time // the start, or the operator's last word; a later vote is another node's
	isEarly  bool      // the start was before the chain's

	// A restored disk can pass for the real one, so even a sign state with no doubt
	// waits once for word that the chain has not gone on without it.
	isCurrent   bool
	behindSince time.Time // zero unless a peer claims to be ahead

	watched     int       // heights that we saw decided without the key
	calledSince time.Time // zero unless the chain seems to wait for us at this height
	trusted     bool      // a Trust is under way

	own map[chain.Signature]int64 // the heights of votes that the sign state knows of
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
		standing: standing, since: now, isEarly: state.LastHeight == 0 && now.Before(state.LastTime),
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
	v.calledSince = time.Time{}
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
		isLevel := c.isLevel()
		v.isCurrent = v.isCurrent || isLevel || v.watched > 0
		if doubt != signing.NoDoubt && !v.trusted && m.Height() >= v.standing.Lowest && c.isKeyNew(isLevel) {
			v.trusted, c.out.Trust = true, &Trust{v.standing, m.Height()}
		}
	}
	m.Mute(c.mustKeepSilent())
}

// isLevel reports whether no peer is ahead, and there was one to ask unless we need none.
func (c *Core) isLevel() bool {
	v, heard, ahead := c.vigil, false, false
	c.gossip.Peers(func(_ gossip.PeerID, p *gossip.PeerRoundState) {
		heard, ahead = heard || p.Height > 0, ahead || p.Height > c.machine.Height()
	})
	if !ahead {
		v.behindSince = time.Time{}
		return heard || c.machine.DecidesAlone()
	}
	return c.hasLasted(&v.behindSince, claimPatience)
}

// isKeyNew reports whether there is good reason to know that the key has signed
// nothing at our height that the sign state lacks.
func (c *Core) isKeyNew(isLevel bool) bool {
	v, m := c.vigil, c.machine
	switch doubt := v.standing.Doubt; {
	case doubt == signing.Elsewhere:
		return false
	case v.watched >= heightsToWatch:
		return true
	case !isLevel:
	case doubt < signing.Stale && v.isEarly, doubt == signing.Untried && m.State().LastHeight == 0 && m.DecidesAlone():
		return true
	case doubt == signing.Vouched, doubt <= signing.Copied && c.isAwaited():
		return c.hasLasted(&v.calledSince, hearing)
	}
	v.calledSince = time.Time{}
	return false
}

// isAwaited reports whether a quorum, with us and at least one other, is still at
// our height. No later height can then have begun. A node that is sent prevotes
// is not lagging, so they count as an answer, also from releases that give none.
func (c *Core) isAwaited() bool {
	m, present := c.machine, c.gossip.Present()
	if prevotes := m.Votes(m.Round(), chain.Prevote); prevotes != nil {
		present = present.Or(prevotes.Voters())
	}
	return present.Has(m.Self()) && present.Count() > 1 && m.IsQuorum(present.Has)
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
