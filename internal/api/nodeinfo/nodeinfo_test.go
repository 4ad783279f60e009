package nodeinfo

import (
	"context"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

func newHost(t *testing.T) *host.Host {
	h, err := host.New(host.Config{
		ChainID: "chain", DisableDHT: true,
		Listen:     []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
		Transports: []libp2p.Option{libp2p.Transport(tcp.NewTCPTransport)},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func TestWhatPeersTellIsBoundedAndWellFormed(t *testing.T) {
	asker, want := newHost(t), make(map[peer.ID]Info)
	const absent, silent = "absent", ""
	for says, info := range map[string]Info{
		`{"moniker":"Zoë","listen_addr":"/dns4/a.example/tcp/1","rpc_addr":"[::]:2","tx_index":true,"later":1}`: {"Zoë", "/dns4/a.example/tcp/1", "[::]:2", true},

		`{"moniker":"a\u001b\u202e\nb","listen_addr":"/dns4/\u001b/tcp/1","rpc_addr":"[fe80::1%<b>]:2"}`: {Moniker: "ab"},
		`{"moniker":"` + strings.Repeat("x", 1000) + `","listen_addr":"here","rpc_addr":"there"}`:        {Moniker: strings.Repeat("x", maxMonikerRunes)},
		`{"moniker":"` + strings.Repeat("x", maxAnswerBytes) + `"}`:                                      {},

		`[`: {}, absent: {}, silent: {},
	} {
		h := newHost(t)
		if want[h.ID()] = info; says != absent {
			h.Handle(protocolName, func(s network.Stream) {
				_, _ = io.WriteString(s, says)
				_, _ = io.Copy(io.Discard, s)
			})
		}
		if err := asker.Libp2p().Connect(t.Context(), peer.AddrInfo{ID: h.ID(), Addrs: h.Libp2p().Addrs()}); err != nil {
			t.Fatal(err)
		}
	}
	// On a busy machine an honest answer may come too late for one directory.
	await.Success(t, "each peer is described", func(ctx context.Context) error {
		got, err := NewDirectory(asker).Peers(ctx)
		if err == nil && !maps.Equal(got, want) {
			err = fmt.Errorf("got %+v, want %+v", got, want)
		}
		return err
	})
}
