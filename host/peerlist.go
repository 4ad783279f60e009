package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	maxListedAddrs = 64 // taken from one /dnsaddr name
	maxListLookups = 16 // for that name and those it refers to
	listLifetime   = 10 * time.Minute
)

// peerList is a configured /dnsaddr name with no peer ID.
type peerList struct {
	name     multiaddr.Multiaddr
	standing standing
	peers    []peer.AddrInfo // the last good answer

	resolving bool
	doubted   bool      // a lookup, or a dial to one of its peers, has failed
	retries   int       // lookups in a row that doubt has caused
	resolved  time.Time // end of the last lookup
}

func peerLists(configured []peer.AddrInfo, s standing) (lists []*peerList) {
	for _, p := range configured {
		if isPeerList(p) {
			lists = append(lists, &peerList{name: p.Addrs[0], standing: s})
		}
	}
	return lists
}

// configure tells the book and the gate who the configured peers are.
func (p *peering) configure() {
	named := func(peers []peer.AddrInfo, s standing) []peer.AddrInfo {
		peers = slices.Clone(peers)
		for _, l := range p.lists {
			if l.standing == s {
				peers = append(peers, l.peers...)
			}
		}
		for i, info := range peers {
			peers[i].ID = cmp.Or(p.recognised[info.ID], info.ID)
		}
		// All nodes of a network may be given the same list.
		return slices.DeleteFunc(peers, func(info peer.AddrInfo) bool { return info.ID == "" || info.ID == p.ID() })
	}
	for _, c := range p.book {
		// A connected peer's addresses go once it has left.
		if c.configured() && !c.dialling && p.libp2p.Network().Connectedness(c.ID) == network.NotConnected {
			p.libp2p.Peerstore().SetAddrs(c.ID, c.Addrs, 0)
		}
	}
	persistents := named(p.cfg.Persistent, persistent)
	p.gate.setPersistent(persistents)
	p.book.configure(named(p.cfg.Bootstrap, bootstrap), persistents)
}

// doubtLists has the lists that name id looked up again.
func (p *peering) doubtLists(id peer.ID) {
	for _, l := range p.lists {
		l.doubted = l.doubted || slices.ContainsFunc(l.peers, func(info peer.AddrInfo) bool { return info.ID == id })
	}
}

func (p *peering) resolveLists(ctx context.Context) {
	for _, l := range p.lists {
		wait, retries := listLifetime, 0
		if l.doubted {
			wait, retries = min(time.Duration(l.retries)*redialStep, maxRedial), l.retries+1
		}
		if l.resolving || !p.due(l.resolved.Add(wait)) {
			continue
		}
		l.resolving, l.doubted, l.retries = true, false, retries
		p.tasks.spawn(ctx, func() func() {
			peers, err := p.lookUp(ctx, l.name)
			return func() {
				l.resolving, l.resolved = false, time.Now()
				if err != nil {
					l.doubted, p.lastError = true, fmt.Errorf("look up %s: %w", l.name, err)
					p.logger.Debug("lookup failed", "name", l.name, "err", err)
					return
				}
				l.peers = peers
				p.configure()
			}
		})
	}
}

// lookUp returns the peers that a /dnsaddr name lists, itself or through others.
func (h *Host) lookUp(ctx context.Context, name multiaddr.Multiaddr) ([]peer.AddrInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	var peers []peer.AddrInfo
	names := []multiaddr.Multiaddr{name}
	for i := 0; i < len(names); i++ {
		records, err := h.cfg.Resolver.Resolve(ctx, names[i])
		// A name that is gone lists nobody. After any other failure, half an
		// answer would cost the peers in the other half their standing.
		if dnsErr, ok := errors.AsType[*net.DNSError](err); err != nil && (i == 0 || !ok || !dnsErr.IsNotFound) {
			return nil, err
		}
		for _, record := range records {
			transport, id := peer.SplitAddr(record)
			p := peer.AddrInfo{ID: id, Addrs: []multiaddr.Multiaddr{transport}}
			switch {
			case isPeerList(p) && len(names) < maxListLookups && !multiaddr.Contains(names, record):
				names = append(names, record)
			case id != "" && len(transport) > 0 && len(peers) < maxListedAddrs:
				peers = append(peers, p)
			}
		}
	}
	if len(peers) == 0 {
		return nil, errors.New("no TXT record holds an address that ends in /p2p/<peer ID>")
	}
	return peers, nil
}
