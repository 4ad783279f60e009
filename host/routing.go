package host

import (
	"context"
	cryptorand "crypto/rand"
	"math/rand/v2"
	"slices"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// The wait between searches doubles while the number of peers stays the same.
	firstSearchWait = 100 * time.Millisecond
	maxSearchWait   = time.Minute
	searchWidth     = 3 // neighbours asked at a time

	// A seed calls on its past visitors this often, which is before the
	// peerstore lets their addresses go.
	recheckEvery = 10 * time.Minute
	maxRechecks  = 16 // at a time
)

// syncRoutingTable makes the routing table list the DHT servers that we are
// connected to, so that our answers name only live nodes. It returns them.
// A seed also goes on listing the visitors that it believes to be up.
func (p *peering) syncRoutingTable(all []neighbour) (servers []neighbour) {
	table := p.dht.RoutingTable()
	for _, id := range table.ListPeers() {
		c := p.book[id]
		remembered := p.cfg.Seed && c != nil && c.standing >= met && !c.failed
		if !remembered && p.libp2p.Network().Connectedness(id) != network.Connected {
			table.RemovePeer(id)
		}
	}
	for _, n := range all {
		if !n.server {
			continue
		}
		servers = append(servers, n)
		if !p.gate.private.has(n.id) {
			// A full bucket refuses the peer, as it should.
			_, _ = table.TryAddPeer(n.id, true, false)
		}
	}
	return servers
}

// needsRecheck reports whether a seed should find out if a past visitor is still up.
func (p *peering) needsRecheck(c *contact) bool {
	return p.cfg.Seed && c.standing >= met && p.dials < maxRechecks && p.due(c.seen.Add(recheckEvery))
}

// bucket is the number of leading bits that id's Kademlia key shares with ours.
func (h *Host) bucket(id peer.ID) int {
	return kbucket.CommonPrefixLen(h.dht.PeerKey(), kbucket.ConvertPeerID(id))
}

// fillBuckets dials a contact for each Kademlia bucket in which we have no peer,
// even beyond the target. A lookup is sure to get nearer with each step only if
// every node does so, which takes about log2(n) peers each in a network of n.
func (p *peering) fillBuckets(ctx context.Context, all []neighbour, absent []*contact, ready func(*contact) bool) {
	// Keys can be ground to fit any number of buckets.
	room := 3*p.cfg.TargetPeers - p.dials
	filled := make(map[int]bool)
	for _, n := range all {
		if n.outbound && !n.protected {
			room--
		}
		if n.member && n.server && !p.gate.private.has(n.id) {
			filled[p.bucket(n.id)] = true
		}
	}
	for _, c := range p.book {
		if c.dialling && !c.configured() && !c.lost() {
			filled[p.bucket(c.ID)] = true
		}
	}
	for _, c := range absent {
		if room <= 0 {
			return
		}
		if b := p.bucket(c.ID); !filled[b] && !c.configured() && ready(c) {
			filled[b] = true
			room--
			p.dial(ctx, c)
		}
	}
}

func (p *peering) searchSoon() {
	p.nextSearch = p.nextSearch.Add(firstSearchWait - p.searchWait)
	p.searchWait = firstSearchWait
}

// search asks a few neighbours for peers: for those near us, which fill our
// buckets, and every other time for any at all if we are short.
func (p *peering) search(ctx context.Context, servers []neighbour, short int) {
	if len(servers) != p.servers {
		p.servers = len(servers)
		p.searchSoon()
	}
	if len(servers) == 0 || !p.due(p.nextSearch) {
		return
	}
	p.searches++
	p.searchWait = min(2*p.searchWait, maxSearchWait)
	p.nextSearch = p.now.Add(p.searchWait)
	p.due(p.nextSearch)

	servers = slices.DeleteFunc(servers, func(n neighbour) bool { return p.asking[n.id] })
	rand.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	key := p.ID()
	if short > 0 && p.searches%2 == 1 {
		key = peer.ID(cryptorand.Text())
	} else {
		// The nearest neighbour knows most about our part of the key space.
		for i := range servers {
			if p.bucket(servers[i].id) > p.bucket(servers[0].id) {
				servers[0], servers[i] = servers[i], servers[0]
			}
		}
	}
	for _, n := range servers[:min(len(servers), searchWidth)] {
		p.ask(ctx, n, key)
	}
}

func (p *peering) ask(ctx context.Context, n neighbour, key peer.ID) {
	p.asking[n.id] = true
	p.tasks.spawn(ctx, func() func() {
		found, err := p.askForPeers(ctx, n, key)
		return func() {
			delete(p.asking, n.id)
			if err != nil {
				p.logger.Debug("asking for peers failed", "peer", n.id, "err", err)
			}
			for _, info := range found {
				p.book.add(info, hearsay)
			}
		}
	})
}
