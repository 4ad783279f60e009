package host

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	maxContacts = 512 // besides the configured ones

	// The wait before redialling a configured peer grows by a step each time:
	// it is 1 s once the peer has been down for 10 s.
	redialStep = 50 * time.Millisecond
	maxRedial  = 3 * time.Second

	// A bootstrap peer that restarts may know nobody, so even a node with enough
	// peers goes back to it, until it has shown this often that it has no room.
	maxBootstrapVisits = 3

	// For other peers it doubles, until they are forgotten.
	firstRetry      = 250 * time.Millisecond
	maxDoublings    = 8
	maxHearsayDials = 3
	maxMetDials     = 12

	// A connection that ends sooner counts as a failed dial, so that a peer
	// that takes us in and throws us out is not redialled in a tight loop.
	stableAfter = 30 * time.Second
)

// standing is why a peer is in the book, weakest first.
type standing int

const (
	hearsay standing = iota // another peer told of it
	met                     // it has been our peer on this chain
	bootstrap
	persistent
)

// contact is a peer that we may dial.
type contact struct {
	peer.AddrInfo
	standing standing
	dialling bool
	dials    int       // since its last stable connection
	answered int       // how many of those dials succeeded
	notUntil time.Time // the earliest next dial
	since    time.Time // start of the connection last seen; zero once that has ended
	seen     time.Time // when it was last known to be up, in this run
	failed   bool      // a dial has failed since then
	proven   bool      // it has answered a dial, which a throwaway identity seldom does
}

func (c *contact) configured() bool { return c.standing >= bootstrap }

func (c *contact) weakerThan(other *contact) bool {
	return c.standing < other.standing || c.standing == other.standing && !c.proven && other.proven
}

// wanted reports whether to dial c, given how many peers we are short of and
// how many dials for them are under way. Configured peers are not among those
// dials, so that they and the rest never wait for each other.
func (c *contact) wanted(short, underWay int) bool {
	switch c.standing {
	case persistent:
		return true
	case bootstrap:
		return short > 0 || c.answered < maxBootstrapVisits
	default:
		return underWay < short
	}
}

// book holds the peers that we may dial, and when. It has no clock or lock.
type book map[peer.ID]*contact

// configure replaces the configured contacts. Those that stay keep their place in the backoff.
func (b book) configure(bootstraps, persistents []peer.AddrInfo) {
	for _, c := range b {
		if c.configured() {
			c.Addrs, c.standing = nil, hearsay
		}
	}
	set := func(peers []peer.AddrInfo, s standing) {
		for _, p := range peers {
			if len(p.Addrs) == 0 {
				continue
			}
			c := b[p.ID]
			if c == nil {
				c = new(contact)
				b[p.ID] = c
			}
			if !c.configured() {
				c.AddrInfo = peer.AddrInfo{ID: p.ID}
			}
			c.Addrs, c.standing = slices.Concat(c.Addrs, p.Addrs), s
		}
	}
	set(bootstraps, bootstrap)
	set(persistents, persistent)
	maps.DeleteFunc(b, func(_ peer.ID, c *contact) bool { return len(c.Addrs) == 0 })
}

// add records a peer's addresses, unless we have better ones. A full book
// forgets a peer of the weakest standing, so that lies cannot push out the peers we met.
func (b book) add(p peer.AddrInfo, s standing) {
	c := b[p.ID]
	switch {
	case len(p.Addrs) == 0:
	case c == nil:
		if b.makeRoom(s) {
			b[p.ID] = &contact{AddrInfo: p, standing: s}
		}
	case c.configured():
	case s >= c.standing:
		c.Addrs, c.standing = p.Addrs, s
	case c.dials > 0: // it may have moved, or the teller may lie
		merged := slices.Clone(c.Addrs[:min(len(c.Addrs), maxAddrsPerPeer/2)])
		for _, addr := range p.Addrs {
			if len(merged) < maxAddrsPerPeer && !slices.ContainsFunc(merged, addr.Equal) {
				merged = append(merged, addr)
			}
		}
		c.Addrs = merged
	}
}

func (b book) makeRoom(s standing) bool {
	var weakest *contact
	count := 0
	for _, c := range b {
		if c.configured() {
			continue
		}
		count++
		if !c.dialling && c.standing <= s && (weakest == nil || c.weakerThan(weakest)) {
			weakest = c
		}
	}
	if count < maxContacts {
		return true
	}
	if weakest != nil {
		delete(b, weakest.ID)
	}
	return weakest != nil
}

// absent returns, in random order, the contacts that are neither connected nor
// being dialled. It forgets those that have used up their dials, except that
// a host with no connection keeps those it met: its own link may be what is down.
func (b book) absent(connected map[peer.ID]bool, now time.Time) []*contact {
	var absent []*contact
	for id, c := range b {
		if connected[id] || c.dialling {
			continue
		}
		if !c.since.IsZero() && now.Sub(c.since) >= stableAfter {
			c.dials, c.answered = 0, 0
		}
		c.since = time.Time{}
		if c.standing == hearsay && c.dials >= maxHearsayDials || c.standing == met && c.dials >= maxMetDials && len(connected) > 0 {
			delete(b, id)
			continue
		}
		absent = append(absent, c)
	}
	rand.Shuffle(len(absent), func(i, j int) { absent[i], absent[j] = absent[j], absent[i] })
	return absent
}

// dialled notes the end of a dial, good or bad, and sets the time of the next.
func (c *contact) dialled(now time.Time, ok bool) {
	if ok {
		c.answered++
		c.proven = true
	}
	c.dialling, c.failed = false, !ok
	c.dials++
	wait := min(time.Duration(c.dials)*redialStep, maxRedial)
	if !c.configured() {
		wait = firstRetry << min(c.dials-1, maxDoublings)
	}
	c.notUntil = now.Add(jitter(wait))
}

// jitter shortens d by up to a quarter, to keep nodes from acting in step.
func jitter(d time.Duration) time.Duration { return d - rand.N(d/4) }
