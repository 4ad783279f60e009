package evidence

import (
	"bytes"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/x/simlibp2p"
	"github.com/marcopolo/simnet"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

type node struct {
	*fixture
	host *host.Host
}

// simulatedNodes gives gossiping pools in virtual time, not yet connected.
func simulatedNodes(t *testing.T, g *chain.Genesis, count int) []node {
	network := &simnet.Simnet{LatencyFunc: simnet.StaticLatency(5 * time.Millisecond)}
	t.Cleanup(func() { network.Close() })
	link := simnet.LinkSettings{BitsPerSecond: 100 * simlibp2p.OneMbps}
	nodes := make([]node, count)
	for i := range nodes {
		h := must(host.New(host.Config{
			ChainID: chaintest.ChainID, DisableDHT: true,
			Listen:     []multiaddr.Multiaddr{multiaddr.StringCast(fmt.Sprintf("/ip4/127.0.0.%d/udp/9000/quic-v1", i+1))},
			Transports: []libp2p.Option{simlibp2p.QUICSimnet(network, simnet.NodeBiDiLinkSettings{Uplink: link, Downlink: link})},
		}))
		nodes[i] = node{newFixture(t, g), h}
		gossip := must(NewGossip(nodes[i].pool, h))
		var running sync.WaitGroup
		running.Go(func() { _ = gossip.Run(t.Context()) })
		t.Cleanup(func() {
			running.Wait()
			check(t, h.Close())
		})
	}
	network.Start()
	return nodes
}

func (n node) connect(to node) {
	check(n.tb, n.host.Libp2p().Connect(n.tb.Context(), peer.AddrInfo{ID: to.host.ID(), Addrs: to.host.Libp2p().Addrs()}))
	time.Sleep(3 * time.Second) // for the mesh
}

func TestEvidenceCrossesANodeThatHasNotCommittedItsHeight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedNodes(t, aged(100, 100), 3)
		source, relay, sink := nodes[0], nodes[1], nodes[2]
		source.connect(relay)
		relay.connect(sink)
		e := source.DoubleVote(0, 0)
		source.commit()
		sink.commit()
		check(t, source.pool.Add(e))
		time.Sleep(time.Second)
		sink.wantReaped(e)
		relay.wantReaped()
		relay.commit()
		relay.wantReaped(e)
	})
}

func TestPendingEvidenceReachesPeersThatComeLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedNodes(t, aged(100, 100), 3)
		source, first, second := nodes[0], nodes[1], nodes[2]
		e := source.DoubleVote(0, 0)
		for _, n := range nodes {
			n.commit()
		}
		source.report(e)
		time.Sleep(time.Second)
		source.connect(first)
		first.wantReaped(e)

		time.Sleep(10 * time.Second) // until GossipSub no longer offers the message
		second.connect(first)
		second.wantReaped()
		time.Sleep(100 * time.Second)
		second.wantReaped(e)
	})
}

func TestOnlyWhatNoHonestPeerSendsIsRejected(t *testing.T) {
	f := newFixture(t, aged(2, 2))
	message := func(e *chain.Evidence) []byte { return doubleVote{e.VoteA, e.VoteB}.encode() }
	expired := f.DoubleVote(0, 0)
	f.commit()
	f.commit()
	punished, good, otherPair, forged := f.DoubleVote(0, 0), f.DoubleVote(1, 0), f.DoubleVote(1, 1), f.DoubleVote(2, 0)
	forged.VoteB.Signature[0]++
	f.commit()
	f.commit(punished)
	at := func(height int64) *chain.Evidence {
		e := f.DoubleVote(0, 0)
		e.VoteA.Height, e.VoteB.Height = height, height
		f.Sign(e.VoteA)
		f.Sign(e.VoteB)
		return e
	}
	for _, c := range []struct {
		name string
		data []byte
		want host.Verdict
	}{
		{"good", message(good), host.Accept},
		{"pending", message(good), host.Accept},
		{"of the height after the next", message(at(6)), host.Accept},
		{"of a height beyond that", message(at(7)), host.Ignore},
		{"another pair", message(otherPair), host.Ignore},
		{"padded", append(message(good), 0x78, 1), host.Ignore},
		{"expired", message(expired), host.Ignore},
		{"punished", message(punished), host.Ignore},
		{"forged", message(forged), host.Reject},
		{"one vote twice", doubleVote{good.VoteA, good.VoteA}.encode(), host.Reject},
		{"oversized", append(message(good), bytes.Repeat([]byte{0x78, 1}, 500)...), host.Reject},
		{"empty", nil, host.Reject},
	} {
		if got := (&Gossip{pool: f.pool}).receive(t.Context(), "", c.data); got != c.want {
			t.Errorf("%s: got verdict %d, want %d", c.name, got, c.want)
		}
	}
	f.wantReaped(good)
}

func FuzzDoubleVote(f *testing.F) {
	e := chaintest.New(f, 1).DoubleVote(0, 0)
	f.Add(doubleVote{e.VoteA, e.VoteB}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if d, err := decode(data); err == nil && !bytes.Equal(must(decode(d.encode())).encode(), d.encode()) {
			t.Fatal("it changes on its way through a node")
		}
	})
}
