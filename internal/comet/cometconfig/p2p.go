package cometconfig

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// multiaddrs gives the forms of one of CometBFT's addresses. Only its own libp2p stack
// speaks QUIC, so elsewhere no firewall will have been opened for that.
func multiaddrs(r *reader, key string, hosts func(name string) []string) (addrs []string) {
	scheme, hostPort := splitScheme(r.text(key))
	name, port, _ := net.SplitHostPort(hostPort)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || scheme != "tcp" || strings.ContainsAny(name, "/@, ") {
		r.refuse(key, "%q is not a host and port, such as tcp://192.0.2.1:26656", r.text(key))
		return nil
	}
	for _, name := range hosts(name) {
		prefix := "/dns/" + name
		if ip, err := netip.ParseAddr(name); err == nil && ip.Unmap().Is4() {
			prefix = "/ip4/" + ip.Unmap().String()
		} else if err == nil {
			prefix = "/ip6/" + name
		}
		if addrs = append(addrs, prefix+"/tcp/"+port); r.isOn("p2p.libp2p.enabled") {
			addrs = append(addrs, prefix+"/udp/"+port+"/quic-v1")
		}
	}
	return addrs
}

func asItIs(name string) []string { return []string{name} }

func listen(r *reader) string {
	return strings.Join(multiaddrs(r, "p2p.laddr", func(name string) []string {
		switch name {
		case "":
			return []string{"0.0.0.0"}
		case "::": // CometBFT's one socket takes both kinds
			return []string{"0.0.0.0", "::"}
		case "localhost":
			return []string{"127.0.0.1"}
		}
		if _, err := netip.ParseAddr(name); err != nil {
			r.refuse("p2p.laddr", "cannot listen on the name %q; give an IP address, and put the name in p2p.external_address", name)
		}
		return asItIs(name)
	}), ",")
}

func announce(r *reader) string {
	// CometBFT lets an unspecified address pass, which tells peers nothing.
	if _, addr := splitScheme(r.text("p2p.external_address")); addr == "" || strings.HasPrefix(addr, "0.0.0.0:") {
		return ""
	}
	return strings.Join(multiaddrs(r, "p2p.external_address", asItIs), ",")
}

// discovers reports whether CometBFT would dial peers that it is told of.
func discovers(r *reader) bool {
	return r.isOn("p2p.pex") && r.number("p2p.max_num_outbound_peers") > 0
}

func targetPeers(r *reader) string {
	return strconv.Itoa(max(1, r.number("p2p.max_num_outbound_peers")))
}

func bootstrap(r *reader) string {
	var seeds []string
	if discovers(r) { // a validator behind sentries may still have seeds, which it must not dial
		seeds = r.list("p2p.seeds")
	}
	return strings.Join(slices.Concat(seeds, libp2pAddrs(r, "")), ",")
}

func persistent(r *reader) string {
	for _, addr := range r.list("p2p.persistent_peers") {
		if !strings.ContainsAny(addr, "@/") {
			r.refuse("p2p.persistent_peers", "%q is not ID@HOST:PORT", addr)
		}
	}
	for _, id := range r.list("p2p.unconditional_peer_ids") {
		if !isID(id) {
			r.refuse("p2p.unconditional_peer_ids", "%q is not a node's ID, which is 40 hex digits", id)
		}
	}
	return strings.Join(slices.Concat(
		r.list("p2p.persistent_peers"), libp2pAddrs(r, "persistent"),
		r.list("p2p.unconditional_peer_ids"), libp2pIDs(r, "unconditional"),
	), ",")
}

func isID(text string) bool {
	return len(text) == 40 && strings.Trim(text, "0123456789abcdefABCDEF") == ""
}

func private(r *reader) string {
	return strings.Join(slices.Concat(r.list("p2p.private_peer_ids"), libp2pIDs(r, "private")), ",")
}

func persistentOnly(r *reader) string {
	if r.number("p2p.max_num_inbound_peers") > 0 {
		return "false"
	}
	if discovers(r) || persistent(r) == "" {
		r.refuse("p2p.max_num_inbound_peers", "0 is honoured only with pex = false and persistent peers, who alone are then admitted; "+
			"for a node that only dials, set p2p.persistent_only in rowcast.toml to false, and p2p.listen in rowcast.toml to []")
	}
	return "true"
}

// libp2pPeers returns the key of each bootstrap peer of CometBFT's own libp2p stack that has the mark, if one is given.
func libp2pPeers(r *reader, mark string) (keys []string) {
	for i := 0; r.isOn("p2p.libp2p.enabled"); i++ {
		key := fmt.Sprint("p2p.libp2p.bootstrap_peers.", i)
		if r.text(key+".id")+r.text(key+".host") == "" {
			break
		}
		if mark == "" || r.isOn(key+"."+mark) {
			keys = append(keys, key)
		}
	}
	return keys
}

func libp2pIDs(r *reader, mark string) (ids []string) {
	for _, key := range libp2pPeers(r, mark) {
		ids = append(ids, r.text(key+".id"))
	}
	return ids
}

func libp2pAddrs(r *reader, mark string) (addrs []string) {
	for _, key := range libp2pPeers(r, mark) {
		for _, addr := range multiaddrs(r, key+".host", asItIs) {
			addrs = append(addrs, addr+"/p2p/"+r.text(key+".id"))
		}
	}
	return addrs
}
