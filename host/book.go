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

	// For other peers it doubles, up to 32 s.
	firstRetry      = 250 * time.Millisecond
	maxDoublings    = 7
	maxHearsayDials = 3
	maxVisitorDials = 12

	// A link that broke may have been the only one between two parts of the
	// network, and a bootstrap peer that restarts may know nobody. So even a node
	// with enough peers goes back, until it is shown this often that there is no room.
	maxVisits = 3

	// A dead peer cannot be told from one beyond a partition, so lost peers are
	// dialled for ever. These bound the cost, and with dialTimeout the time to
	// try them all: 80 s.
	maxLost      = 128
	maxLostDials = 16 // at a time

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
	linked   bool      // it has been our peer, and we have not dropped it since
	stayed   bool      // it has had a stable connection, or was saved
	moved    bool      // we have hung up on it, so as to come back over QUIC
	proven   bool      // it has answered a dial, which a throwaway identity seldom does
	mistaken bool      // it is a fingerprint, and the log has said that another node is at its address
}

func (c *contact) configured() bool { return c.standing >= bootstrap }

// lost reports whether c is a past peer that does not answer.
func (c *contact) lost() bool { return c.standing == met && c.failed }

// spent reports whether c has used up its dials, which only hearsay and brief
// visitors do. A host that is alone keeps the latter: its own link may be what is down.
func (c *contact) spent(alone bool) bool {
	if c.standing == hearsay {
		return c.dials >= maxHearsayDials
	}
	return c.lost() && !c.proven && !c.stayed && !alone && c.dials >= maxVisitorDials
}

func (c *contact) weakerThan(other *contact) bool {
	return c.standing < other.standing || c.standing == other.standing && !c.proven && other.proven
}

// wanted reports whether to dial c, given how many peers we are short of and
// how many dials for them are under way. Configured and lost peers are not among
// those dials, so that they and the rest never wait for each other.
func (c *contact) wanted(short, underWay int) bool {
	switch c.standing {
	case persistent:
		return true
	case bootstrap:
		return short > 0 || c.failed || c.answered < maxVisits
	default:
		return underWay < short || c.linked && c.answered < maxVisits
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
// being dialled. It forgets the spent ones.
func (b book) absent(connected map[peer.ID]bool, now time.Time) []*contact {
	b.trimLost()
	var absent []*contact
	for id, c := range b {
		if connected[id] || c.dialling {
			continue
		}
		if !c.since.IsZero() && now.Sub(c.since) >= stableAfter {
			c.dials, c.answered, c.stayed = 0, 0, true
		}
		c.since = time.Time{}
		if c.spent(len(connected) == 0) {
			delete(b, id)
			continue
		}
		absent = append(absent, c)
	}
	rand.Shuffle(len(absent), func(i, j int) { absent[i], absent[j] = absent[j], absent[i] })
	return absent
}

// trimLost keeps maxLost lost peers: those that have ever answered, and then those seen last.
func (b book) trimLost() {
	var lost []*contact
	for _, c := range b {
		if c.lost() {
			lost = append(lost, c)
		}
	}
	if len(lost) <= maxLost {
		return
	}
	slices.SortFunc(lost, func(x, y *contact) int {
		switch {
		case x.weakerThan(y):
			return 1
		case y.weakerThan(x):
			return -1
		}
		return y.seen.Compare(x.seen)
	})
	for _, c := range lost[maxLost:] {
		if !c.dialling {
			delete(b, c.ID)
		}
	}
}

// dialled notes the end of a dial, good or bad, and sets the time of the next.
func (c *contact) dialled(now time.Time, ok bool) {
	if ok {
		c.answered++
		c.proven = true
	} else if c.standing == met {
		c.answered = 0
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
