package host

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/host/autorelay"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"
)

const (
	maxRelays       = 2  // that we are reachable through
	maxRelayClients = 32 // that are reachable through us
	maxCircuits     = 4  // open to or from each

	// A circuit is enough to punch a hole, and too little to follow a chain.
	circuitLifetime = time.Minute
	circuitBytes    = 128 << 10
)

// natOptions makes a host behind a NAT ask its router for a port and, failing
// that, be reachable for hole punching through its peers. A host that AutoNAT
// finds to be public serves others as a relay.
func (h *Host) natOptions() []libp2p.Option {
	resources := relay.DefaultResources()
	resources.MaxReservations, resources.MaxCircuits = maxRelayClients, maxCircuits
	resources.Limit = &relay.RelayLimit{Duration: circuitLifetime, Data: circuitBytes}
	return []libp2p.Option{
		libp2p.NATPortMap(),
		libp2p.EnableNATService(),
		libp2p.EnableHolePunching(),
		libp2p.EnableRelay(),
		libp2p.EnableRelayService(relay.WithResources(resources), relay.WithACL(relayRules{h.gate})),
		libp2p.EnableAutoRelayWithPeerSource(h.relayCandidates,
			autorelay.WithNumRelays(maxRelays),
			// By default it waits three minutes for four candidates.
			autorelay.WithMinCandidates(1),
		),
	}
}

// relayCandidates offers only peers that we have already, and no private one,
// since a relay's address becomes part of ours.
func (h *Host) relayCandidates(_ context.Context, limit int) <-chan peer.AddrInfo {
	candidates := make(chan peer.AddrInfo, limit)
	defer close(candidates)
	if !h.running.Load() {
		return candidates // New may not have returned
	}
	for _, n := range h.neighbours() {
		if len(candidates) < limit && (n.member || n.server) && !h.gate.private[n.id] {
			candidates <- h.libp2p.Peerstore().PeerInfo(n.id)
		}
	}
	return candidates
}

// relayRules keeps a sentry from opening a way to its private peers. They get
// no reservation, so a request for one is answered as for any unknown peer.
type relayRules struct{ gate *gate }

func (r relayRules) AllowReserve(p peer.ID, _ multiaddr.Multiaddr) bool { return !r.gate.private[p] }

func (r relayRules) AllowConnect(from peer.ID, _ multiaddr.Multiaddr, _ peer.ID) bool {
	return !r.gate.private[from]
}
