package mempool

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
)

const loopback = "/ip4/127.0.0.1/tcp/0"

// node is a pool on a real host, which connects only where a test says.
type node struct {
	*fixture
	host *host.Host
}

func newNode(tb testing.TB, listen string, transports ...libp2p.Option) *node {
	n := &node{fixture: newFixture(tb, nil)}
	var err error
	n.host, err = host.New(host.Config{
		ChainID:        n.state.ChainID,
		Listen:         []multiaddr.Multiaddr{multiaddr.StringCast(listen)},
		Transports:     transports,
		DisableDHT:     true,
		MaxMessageSize: n.cfg.MaxMessageSize(),
	})
	must(tb, err)
	tb.Cleanup(func() { must(tb, n.host.Close()) })
	must(tb, JoinTopic(n.Pool, n.host))
	background(tb, NewGossip(n.Pool, n.host, chain.Hash{1}, nil).Run)
	background(tb, n.Run)
	return n
}

// simulatedLine returns connected nodes in virtual time, once their sessions have begun.
func simulatedLine(t *testing.T, count int) []*node {
	network := &simnet.Simnet{LatencyFunc: simnet.StaticLatency(5 * time.Millisecond)}
	t.Cleanup(func() { network.Close() })
	link := simnet.LinkSettings{BitsPerSecond: 100 * simlibp2p.OneMbps}
	var nodes []*node
	for i := range count {
		transport := simlibp2p.QUICSimnet(network, simnet.NodeBiDiLinkSettings{Uplink: link, Downlink: link})
		nodes = append(nodes, newNode(t, fmt.Sprintf("/ip4/127.0.0.%d/udp/9000/quic-v1", i+1), transport))
	}
	network.Start()
	for i := 1; i < count; i++ {
		nodes[i-1].connect(nodes[i])
	}
	time.Sleep(5 * time.Second)
	return nodes
}

func (n *node) addr() peer.AddrInfo {
	return peer.AddrInfo{ID: n.host.ID(), Addrs: n.host.Libp2p().Addrs()}
}

func (n *node) connect(to *node) { must(n.tb, n.host.Libp2p().Connect(n.tb.Context(), to.addr())) }

func (n *node) awaitTxs(want ...string) {
	n.tb.Helper()
	await(n.tb, "the transactions", func() bool { return n.Len() >= len(want) })
	if got := asStrings(n.Reap(context.Background(), -1, -1)); !slices.Equal(got, want) {
		n.tb.Fatalf("the pool has %d transactions, not the %d that were sent in their order", len(got), len(want))
	}
}

func await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

func numbered(count, size int) []string {
	txs := make([]string, count)
	for i := range txs {
		txs[i] = fmt.Sprintf("%0*d", size, i)
	}
	return txs
}

func TestBacklogReachesTheFirstPeerInOrder(t *testing.T) {
	a, b := newNode(t, loopback), newNode(t, loopback)
	txs := append(numbered(5000, 250), strings.Repeat("x", a.cfg.MaxTxBytes))
	a.add("committed meanwhile")
	a.add(txs...)
	a.commit("committed meanwhile")
	a.connect(b)
	b.awaitTxs(txs...)
}

func TestAnyGossipSubPeerCanPublish(t *testing.T) {
	n, behind := newNode(t, loopback), newNode(t, loopback)
	n.connect(behind)
	outsider, err := libp2p.New(libp2p.NoListenAddrs, libp2p.Transport(tcp.NewTCPTransport))
	must(t, err)
	defer outsider.Close()
	ps, err := pubsub.NewGossipSub(t.Context(), outsider,
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(), pubsub.WithFloodPublish(true),
		pubsub.WithMessageIdFn(func(m *pubsubpb.Message) string { return string(m.Data) }))
	must(t, err)
	topic, err := ps.Join("/rowcast/" + n.state.ChainID + "/txs/1.0.0")
	must(t, err)
	must(t, outsider.Connect(t.Context(), n.addr()))
	await(t, "the node to subscribe", func() bool { return len(topic.ListPeers()) > 0 })
	must(t, topic.Publish(t.Context(), []byte("key=value")))
	behind.awaitTxs("key=value")
}

func TestWhatPassesItsCheckIsRelayedWithoutGossipSub(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedLine(t, 3)
		nodes[1].app.refused["refused"] = true
		large := strings.Repeat("x", 10_000)
		nodes[0].add("refused", large)
		nodes[2].awaitTxs(large)
		for id, bytes := range nodes[2].host.Traffic().ByProtocol {
			if strings.Contains(string(id), "meshsub") && bytes.In > 1000 {
				t.Errorf("%d bytes came by GossipSub", bytes.In)
			}
		}
	})
}

func TestBlockThatIsArrivingGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedLine(t, 2)
		a, b := nodes[0], nodes[1]
		b.app.gate = make(chan struct{})
		txs := numbered(2, 70_000) // too large to be pushed
		a.add(txs[0])
		time.Sleep(7 * time.Millisecond) // the offer is there, and the body is not
		resume := b.Yield()
		a.add(txs[1])
		b.expectScan()
		if got := b.Stock(); got != int64(len(txs[0])) {
			t.Errorf("with one body asked for, the stock is %d bytes", got)
		}
		b.Drain(t.Context())
		b.expectScan(txs[0])
		time.Sleep(500 * time.Millisecond)
		b.expectScan(txs[0])
		resume()
		resume()
		time.Sleep(100 * time.Millisecond)
		b.expectScan(txs...)
		close(b.app.gate)
		b.awaitTxs(txs...)
	})
}

// The links of simulatedLine take 5 ms, and a little for the bytes.
const oneDelay = 6 * time.Millisecond

func TestTransactionIsAtThePeersInOneDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedLine(t, 3)
		nodes[1].add("tx")
		time.Sleep(oneDelay)
		nodes[0].expectReap(-1, -1, "tx")
		nodes[2].expectReap(-1, -1, "tx")
	})
}

func TestWhatAProposerReapsIsInSightOfItsPeerInOneDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedLine(t, 2)
		proposer, b := nodes[0], nodes[1]
		b.app.gate = make(chan struct{})
		defer b.Yield()()
		txs := numbered(5, 100)
		for _, tx := range txs { // the last ones wait for their batch
			proposer.add(tx)
			synctest.Wait()
		}
		proposer.expectReap(-1, -1, txs...)
		time.Sleep(oneDelay)
		b.expectScan(txs...)
		if got := b.Stock(); got != 500 {
			t.Errorf("the stock is %d bytes", got)
		}
		close(b.app.gate)
		b.awaitTxs(txs...)
	})
}

func TestYieldsThatNeverEndDoNotStarveThePool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedLine(t, 2)
		nodes[1].Yield()
		nodes[0].add("tx")
		for range 120 {
			time.Sleep(10 * time.Millisecond)
			nodes[1].Yield()
		}
		nodes[1].expectReap(-1, -1, "tx")
	})
}
