// Package addrs checks the multiaddrs that an operator writes, and works out
// those at which a home's node can be dialled.
package addrs

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/host"
)

func hasAnyPort(addr multiaddr.Multiaddr) bool {
	return slices.ContainsFunc(addr, func(c multiaddr.Component) bool {
		return (c.Code() == multiaddr.P_TCP || c.Code() == multiaddr.P_UDP) && c.Value() == "0"
	})
}

// ParseListen reads addresses to listen on.
func ParseListen(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		addr, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a multiaddr, such as /ip4/0.0.0.0/tcp/26656: %w", text, cause(err))
		}
		if slices.Contains(proxiedTransports, transportOf(addr)) {
			return nil, fmt.Errorf("cannot listen on %s: listen on /tcp/PORT/ws behind a proxy that ends TLS, and put the proxy's address in p2p.announce", addr)
		}
		if !manet.IsThinWaist(addr) || !slices.Contains(listenTransports, transportOf(addr)) || slices.ContainsFunc(addr, isCertHash) {
			return nil, fmt.Errorf("cannot listen on %s: want an IP address and then %s", addr, transportForms)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

const transportForms = "/tcp/PORT, /udp/PORT/quic-v1, /tcp/PORT/ws or /udp/PORT/quic-v1/webtransport"

var (
	listenTransports  = []string{"tcp", "udp/quic-v1", "tcp/ws", "udp/quic-v1/webtransport"}
	proxiedTransports = []string{"tcp/tls/ws", "tcp/wss"}
)

// transportOf names the protocols that follow addr's host, but for certificate hashes.
func transportOf(addr multiaddr.Multiaddr) string {
	var names []string
	for i, component := range addr {
		if i > 0 && !isCertHash(component) {
			names = append(names, component.Protocol().Name)
		}
	}
	return strings.Join(names, "/")
}

// IsDialable reports whether addr is a host with one of our transports, or a /dnsaddr name.
func IsDialable(addr multiaddr.Multiaddr) bool {
	if len(addr) == 0 {
		return false
	}
	switch addr[0].Code() {
	case multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6:
		return slices.Contains(listenTransports, transportOf(addr)) || slices.Contains(proxiedTransports, transportOf(addr))
	}
	return isDNSAddr(addr)
}

func isDNSAddr(addr multiaddr.Multiaddr) bool {
	return len(addr) == 1 && addr[0].Code() == multiaddr.P_DNSADDR
}

// ParseAnnounce reads addresses to tell peers.
func ParseAnnounce(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		addr, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a multiaddr, such as /dns4/node.example.org/tcp/26656: %w", text, cause(err))
		}
		if !IsDialable(addr) || hasAnyPort(addr) || manet.IsIPUnspecified(addr) {
			return nil, fmt.Errorf("cannot announce %s: want a host that peers can dial, then %s, and no peer ID", addr, transportForms)
		}
		if slices.ContainsFunc(addr, isCertHash) {
			return nil, fmt.Errorf("cannot announce %s: leave out /certhash, which the node adds and keeps current", addr)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

// ParsePeers gathers the addresses of each peer. It looks up no names.
func ParsePeers(texts []string) ([]peer.AddrInfo, error) {
	const advice = "want one as `rowcast id` prints it, such as /ip4/192.0.2.1/tcp/26656/p2p/12D3KooW..., or ID@HOST:PORT"
	for _, text := range texts {
		if strings.Contains(text, "@") && !strings.HasPrefix(text, "/") {
			continue
		}
		addr, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a multiaddr (%w); %s", text, cause(err), advice)
		}
		switch transport, id := peer.SplitAddr(addr); {
		case id == "" && !isDNSAddr(addr):
			return nil, fmt.Errorf("multiaddr %s has no peer ID; %s", addr, advice)
		case !IsDialable(transport):
			return nil, fmt.Errorf("multiaddr %s has no TCP, QUIC, WebSocket or WebTransport address; %s", addr, advice)
		case IsWebTransport(text) && !slices.ContainsFunc(addr, isCertHash):
			return nil, fmt.Errorf("multiaddr %s has no /certhash, which WebTransport needs; %s", addr, advice)
		}
	}
	return host.ParsePeers(texts)
}

// ParsePersistent is ParsePeers, and also takes bare IDs, of peers that are only to be admitted.
func ParsePersistent(texts []string) ([]peer.AddrInfo, error) {
	var admitted []peer.AddrInfo
	var addressed []string
	for _, text := range texts {
		if id, err := host.ParsePeerID(text); err == nil {
			admitted = append(admitted, peer.AddrInfo{ID: id})
		} else {
			addressed = append(addressed, text)
		}
	}
	peers, err := ParsePeers(addressed)
	return append(peers, admitted...), err
}

// ParsePeerIDs reads bare peer IDs, libp2p's or CometBFT's.
func ParsePeerIDs(texts []string) ([]peer.ID, error) {
	ids := make([]peer.ID, len(texts))
	for i, text := range texts {
		var err error
		if ids[i], err = host.ParsePeerID(text); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// cause drops the outermost words of err, where they only repeat ours.
func cause(err error) error { return cmp.Or(errors.Unwrap(err), err) }
