// Package nodeinfo lets a node describe itself to its peers, for their net_info.
// It is all hearsay, and is only ever shown.
package nodeinfo

import (
	"context"
	"encoding/json"
	"io"
	"net/netip"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/host"
)

const (
	protocolName = "info"

	maxAnswerBytes  = 4 << 10
	maxMonikerRunes = 128
	maxAddressBytes = 512

	askTimeout = 2 * time.Second
	askAgain   = 30 * time.Second // how long an answer stands on one connection
)

// Info is what a node says of itself. Text that is unknown is empty.
type Info struct {
	Moniker    string `json:"moniker"`
	ListenAddr string `json:"listen_addr"` // a multiaddr
	RPCAddr    string `json:"rpc_addr"`    // IP:PORT
	TxIndex    bool   `json:"tx_index"`
}

// checked drops what is malformed. A moniker is cut short, and loses what cannot be printed.
func (i Info) checked() Info {
	var moniker []rune
	for _, r := range i.Moniker {
		if unicode.IsGraphic(r) && len(moniker) < maxMonikerRunes {
			moniker = append(moniker, r)
		}
	}
	i.Moniker = strings.TrimSpace(string(moniker))
	plain := !strings.ContainsFunc(i.ListenAddr, func(r rune) bool { return r <= ' ' || r > '~' })
	if _, err := multiaddr.NewMultiaddr(i.ListenAddr); err != nil || !plain || len(i.ListenAddr) > maxAddressBytes {
		i.ListenAddr = ""
	}
	if addr, err := netip.ParseAddrPort(i.RPCAddr); err != nil || addr.Addr().Zone() != "" {
		i.RPCAddr = ""
	}
	return i
}

// BestAddr picks the address that most others can dial, or gives "". It leaves out the peer ID.
func BestAddr(addrs []multiaddr.Multiaddr) string {
	best, bestRank := "", 0
	for _, addr := range addrs {
		rank := 2
		if manet.IsPublicAddr(addr) {
			rank = 3
		} else if manet.IsIPLoopback(addr) {
			rank = 1
		}
		transport, _ := peer.SplitAddr(addr)
		text := Info{ListenAddr: transport.String()}.checked().ListenAddr
		if text != "" && (rank > bestRank || rank == bestRank && text < best) {
			best, bestRank = text, rank
		}
	}
	return best
}

// Serve answers each stream with one JSON object, until the host closes.
func Serve(h *host.Host, self func() Info) {
	h.Handle(protocolName, func(s network.Stream) {
		_ = s.SetDeadline(time.Now().Add(askTimeout)) // a stream that has ended fails the write too
		if json.NewEncoder(s).Encode(self().checked()) != nil || s.Close() != nil {
			_ = s.Reset()
		}
	})
}

// Directory asks peers when somebody wants to know, and remembers those that are connected.
type Directory struct {
	host  *host.Host
	turn  chan struct{} // the right to ask, and to use known
	known map[peer.ID]*answer
}

type answer struct {
	Info
	conn    string // a peer that has restarted has another
	expires time.Time
}

// NewDirectory returns one that knows nobody.
func NewDirectory(h *host.Host) *Directory { return &Directory{host: h, turn: make(chan struct{}, 1)} }

// Peers gives what each connected peer says. A silent one delays it by two seconds.
func (d *Directory) Peers(ctx context.Context) (map[peer.ID]Info, error) {
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	known := make(map[peer.ID]*answer)
	var asking sync.WaitGroup
	swarm := d.host.Libp2p().Network()
	for _, id := range swarm.Peers() {
		conns := swarm.ConnsToPeer(id)
		if len(conns) == 0 {
			continue
		}
		a := d.known[id]
		if a == nil || a.conn != conns[0].ID() {
			a = &answer{conn: conns[0].ID()}
		}
		known[id] = a
		if time.Now().After(a.expires) {
			asking.Go(func() { d.refresh(ctx, id, a) })
		}
	}
	asking.Wait()
	d.known = known
	infos := make(map[peer.ID]Info, len(known))
	for id, a := range known {
		infos[id] = a.Info
	}
	return infos, nil
}

func (d *Directory) refresh(ctx context.Context, id peer.ID, a *answer) {
	start := time.Now()
	if info, err := d.ask(ctx, id); err == nil {
		a.Info, a.expires = info.checked(), start.Add(askAgain)
	} else {
		// A quick refusal may be from a node that is starting. Silence is costly to repeat.
		a.expires = time.Now().Add(max(time.Second, 15*time.Since(start)))
	}
}

func (d *Directory) ask(ctx context.Context, id peer.ID) (info Info, err error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	ctx = network.WithAllowLimitedConn(network.WithNoDial(ctx, protocolName), protocolName)
	s, err := d.host.Libp2p().NewStream(ctx, id, d.host.ProtocolID(protocolName))
	if err != nil {
		return info, err
	}
	context.AfterFunc(ctx, func() { _ = s.Reset() }) // at the timeout, or on return
	err = json.NewDecoder(io.LimitReader(s, maxAnswerBytes)).Decode(&info)
	return info, err
}
