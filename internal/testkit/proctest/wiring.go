package proctest

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/internal/home"
)

// Wiring carries all traffic between nodes through proxies on loopback, one for
// each node and peer that it dials, so that a test can partition them.
type Wiring struct {
	links []*link
}

// Wire takes the nodes of a Network before they start. It leaves them no other
// way to each other: no DHT, no QUIC, and an announced address that hangs up.
func Wire(tb testing.TB, nodes []*Node) *Wiring {
	tb.Helper()
	w := new(Wiring)
	deadEnd := newLink(tb, nil, nil, "")
	deadEnd.set(broken)
	for _, from := range nodes {
		var peers []string
		for _, to := range nodes {
			if to != from {
				l := newLink(tb, from, to, loopback(to.rpcPort-1))
				w.links, peers = append(w.links, l), append(peers, l.multiaddr()+"/p2p/"+to.peerID().String())
			}
		}
		from.Env = append(from.Env,
			fmt.Sprint("ROWCAST_P2P_LISTEN=/ip4/127.0.0.1/tcp/", from.rpcPort-1),
			"ROWCAST_P2P_ANNOUNCE="+deadEnd.multiaddr(),
			"ROWCAST_P2P_PERSISTENT="+strings.Join(peers, ","),
			"ROWCAST_P2P_PERSISTENT_ONLY=true")
	}
	return w
}

func (n *Node) peerID() peer.ID {
	n.tb.Helper()
	key, err := home.ReadKey(home.At(n.Home).NodeKey())
	if err != nil {
		n.tb.Fatal(err)
	}
	identity, err := home.Identity(key)
	if err != nil {
		n.tb.Fatal(err)
	}
	id, err := peer.IDFromPrivateKey(identity)
	if err != nil {
		n.tb.Fatal(err)
	}
	return id
}

// Partition cuts some nodes off from the rest. A silent partition holds their
// bytes back, as a lost route does. Any other closes their connections.
func (w *Wiring) Partition(side []*Node, silent bool) {
	state := broken
	if silent {
		state = held
	}
	for _, l := range w.links {
		if slices.Contains(side, l.from) != slices.Contains(side, l.to) {
			l.set(state)
		}
	}
}

// Heal ends every partition.
func (w *Wiring) Heal() {
	for _, l := range w.links {
		l.set(open)
	}
}

type linkState int

const (
	open linkState = iota
	held
	broken
)

// link is one proxy.
type link struct {
	from, to *Node
	listener net.Listener

	mu      sync.Mutex
	changed *sync.Cond
	state   linkState
	conns   map[net.Conn]bool
}

func newLink(tb testing.TB, from, to *Node, target string) *link {
	tb.Helper()
	listener, err := net.Listen("tcp", loopback(0))
	if err != nil {
		tb.Fatal(err)
	}
	l := &link{from: from, to: to, listener: listener, conns: map[net.Conn]bool{}}
	l.changed = sync.NewCond(&l.mu)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { l.serve(conn, target) })
		}
	})
	tb.Cleanup(func() {
		listener.Close()
		l.set(broken)
		running.Wait()
	})
	return l
}

func (l *link) multiaddr() string {
	return fmt.Sprint("/ip4/127.0.0.1/tcp/", l.listener.Addr().(*net.TCPAddr).Port)
}

func (l *link) set(state linkState) {
	l.mu.Lock()
	l.state = state
	var doomed map[net.Conn]bool
	if state == broken {
		doomed, l.conns = l.conns, map[net.Conn]bool{}
	}
	l.changed.Broadcast()
	l.mu.Unlock()
	for conn := range doomed {
		conn.Close()
	}
}

// passes waits while the link is held. If it is then open, breaking it will close conn.
func (l *link) passes(conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.state == held {
		l.changed.Wait()
	}
	if l.state == open {
		l.conns[conn] = true
	}
	return l.state == open
}

func (l *link) drop(conn net.Conn) {
	conn.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, conn)
}

func (l *link) serve(in net.Conn, target string) {
	defer l.drop(in)
	if !l.passes(in) {
		return
	}
	out, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer l.drop(out)
	var back sync.WaitGroup
	back.Go(func() { l.pump(in, out) })
	l.pump(out, in)
	back.Wait()
}

// pump holds back the end of a connection as it does the bytes.
func (l *link) pump(to, from net.Conn) {
	defer to.Close()
	defer from.Close()
	for buffer := make([]byte, 32<<10); ; {
		n, readErr := from.Read(buffer)
		if !l.passes(from) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}
