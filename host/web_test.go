package host

import (
	"bytes"
	"slices"
	"testing"

	"github.com/multiformats/go-multiaddr"
)

const (
	loopbackWebSocket    = loopbackTCP + "/ws"
	loopbackWebTransport = loopbackQUIC + "/webtransport"
)

func TestWebListenersCarryStreams(t *testing.T) {
	for name, c := range map[string]struct {
		listen string
		psk    []byte
	}{
		"WebSocket":         {listen: loopbackWebSocket},
		"private WebSocket": {loopbackWebSocket, bytes.Repeat([]byte{1}, pskBytes)},
		"WebTransport":      {listen: loopbackWebTransport},
	} {
		t.Run(name, func(t *testing.T) {
			server := newHost(t, Config{Listen: addrs(c.listen), PSK: c.psk})
			client := newHost(t, Config{Bootstrap: infos(server), PSK: c.psk})
			dial(t, client, server)
			if got, err := echo(t, client, server, "hello"); got != "hello" {
				t.Errorf("echo gave %q, %v", got, err)
			}
			a := server.Libp2p().Network().ResourceManager().(*admission)
			a.mu.Lock()
			defer a.mu.Unlock()
			if len(a.pending) != 0 {
				t.Error("the connection still counts as a handshake")
			}
		})
	}
}

func TestWebAddressesComeLast(t *testing.T) {
	web, plain := addrs("/ip4/10.0.0.1/tcp/2/ws", "/ip4/10.0.0.1/udp/1/quic-v1/webtransport"), addrs("/ip4/10.0.0.1/udp/1/quic-v1")
	for _, ranked := range rankAddrs(slices.Concat(web, plain), false) {
		if (ranked.Delay == 0) != ranked.Addr.Equal(plain[0]) {
			t.Errorf("%s is dialled after %v", ranked.Addr, ranked.Delay)
		}
	}
	told := slices.Concat(slices.Repeat(web, maxAddrsPerPeer), plain)
	if !multiaddr.Contains(credibleAddrs(told, plain[0]), plain[0]) {
		t.Error("web addresses have crowded out the one that every node can dial")
	}
}
