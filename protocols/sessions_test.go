package protocols

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/simtest"
)

// mendBound is how long a broken connection or session may last.
const mendBound = 8 * time.Second

// stage is a network with two identities: one that stays, and one that comes and goes.
type stage struct {
	*simtest.Network
	t                  *testing.T
	stayerKey, goerKey crypto.PrivKey
}

func inBothOrders(t *testing.T, test func(*testing.T, stage)) {
	for name, stayerOpens := range map[string]bool{"the stayer opens": true, "the goer opens": false} {
		t.Run(name, func(t *testing.T) {
			simtest.Run(t, 20*time.Millisecond, func(t *testing.T, sim *simtest.Network) {
				a, _, _ := crypto.GenerateEd25519Key(nil)
				b, _, _ := crypto.GenerateEd25519Key(nil)
				idA, _ := peer.IDFromPrivateKey(a)
				idB, _ := peer.IDFromPrivateKey(b)
				if opens(idA, idB) != stayerOpens {
					a, b = b, a
				}
				test(t, stage{sim, t, a, b})
			})
		})
	}
}

// actor is a node whose host runs.
type actor struct {
	*testNode
	ip      string
	mempool atomic.Int64 // live sessions

	logLock sync.Mutex
	log     bytes.Buffer
}

func (a *actor) Write(line []byte) (int, error) {
	a.logLock.Lock()
	defer a.logLock.Unlock()
	return a.log.Write(line)
}

func (a *actor) hasLogged(text string) bool {
	a.logLock.Lock()
	defer a.logLock.Unlock()
	return strings.Contains(a.log.String(), text)
}

func (s stage) enter(cfg host.Config, peers ...*actor) *actor {
	a := new(actor)
	cfg.Listen, cfg.Transports = s.Plug(100)
	cfg.Logger = slog.New(slog.NewTextHandler(a, nil))
	for _, p := range peers {
		cfg.Persistent = append(cfg.Persistent, peer.AddrInfo{ID: p.ID(), Addrs: p.Libp2p().Addrs()})
	}
	a.testNode, a.ip = newBareNode(s.t, cfg), simtest.IP(cfg.Listen)
	return a
}

func (a *actor) runHost() *actor {
	var wg sync.WaitGroup
	wg.Go(func() { _ = a.Run(a.t.Context()) })
	a.t.Cleanup(wg.Wait)
	return a
}

func (a *actor) speak() *actor {
	a.runMesh(1)
	a.runMempoolMesh(1, func(stream *MempoolStream) MempoolSession {
		a.mempool.Add(1)
		return quietSession{stream, a}
	})
	return a
}

type quietSession struct {
	stream *MempoolStream
	owner  *actor
}

func (s quietSession) Close() { s.owner.mempool.Add(-1) }

func (s quietSession) Read() error {
	_, err := s.stream.Read()
	return err
}

func (quietSession) Write(ctx context.Context) error {
	<-ctx.Done()
	return nil
}

func (s stage) stayer() *actor { return s.enter(host.Config{Key: s.stayerKey}).speak().runHost() }

func (s stage) goer(stayer *actor) *actor {
	return s.enter(host.Config{Key: s.goerKey}, stayer).speak().runHost()
}

func (s stage) unplug(a *actor) {
	s.Cut(func(from, to string) bool { return from == a.ip || to == a.ip })
}

func (n *testNode) session(with *testNode) *Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.live[with.ID()]
}

// expectTalk waits until a message crosses, and both have a mempool session.
func expectTalk(t *testing.T, within time.Duration, from, to *actor) {
	t.Helper()
	for len(to.received) > 0 {
		<-to.received
	}
	await.Within(t, within, "the sessions work", func() bool {
		if p := from.session(to.testNode); p != nil && len(to.received) == 0 {
			p.Send(hasVote)
		}
		return len(to.received) > 0 && from.mempool.Load() == 1 && to.mempool.Load() == 1
	})
}

func TestSessionFollowsAStallJustAfterTheHandshake(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		goer := s.enter(host.Config{Key: s.goerKey}, stayer).speak()
		stall := sync.OnceFunc(func() { s.unplug(goer) })
		stayer.Libp2p().Network().Notify(&network.NotifyBundle{ConnectedF: func(network.Network, network.Conn) { stall() }})
		goer.runHost()
		time.Sleep(6 * time.Second)
		s.Cut(nil)
		expectTalk(t, mendBound, stayer, goer)
		if goer.hasLogged("is not on chain") {
			t.Errorf("it logged %s", &goer.log)
		}
	})
}

func TestSessionOpensThoughThePeerNeverTellsOfItsProtocols(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		stayer.Libp2p().RemoveStreamHandler(identify.IDPush)
		goer := s.enter(host.Config{Key: s.goerKey}, stayer).runHost()
		time.Sleep(3 * time.Second)
		expectTalk(t, mendBound, stayer, goer.speak())
	})
}

func TestConnectionWhoseOpenerNeverOpensIsReplaced(t *testing.T) {
	simulatePair(t, func(t *testing.T, lower, higher *testNode) {
		lower.Handle(stateChannel.String(), func(s network.Stream) { _ = s.Reset() })
		higher.runMesh(1)
		if err := lower.dial(higher); err != nil {
			t.Fatal(err)
		}
		await.Within(t, mendBound, "the connection ends", func() bool { return len(higher.Libp2p().Network().Conns()) == 0 })
		if p := next(t, higher.penalties); p.banned {
			t.Errorf("got %+v", p)
		}
	})
}

func TestSessionEndsWithItsConnectionAndNotForBeingQuiet(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		goer := s.goer(stayer)
		expectTalk(t, time.Second, stayer, goer)
		first := stayer.session(goer.testNode)
		if time.Sleep(2 * time.Minute); stayer.session(goer.testNode) != first {
			t.Fatal("a quiet session was ended")
		}
		s.unplug(goer)
		await.Within(t, mendBound, "both sides give up", func() bool {
			return stayer.session(goer.testNode) == nil && goer.session(stayer.testNode) == nil
		})
	})
}

func TestPeerThatComesBackAtAnotherAddressGetsInAtOnce(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		dead := s.goer(stayer)
		expectTalk(t, time.Second, stayer, dead)
		s.unplug(dead)
		expectTalk(t, 3*time.Second, stayer, s.goer(stayer))
		if stayer.hasLogged("WARN") {
			t.Errorf("it logged %s", &stayer.log)
		}
	})
}

func TestSecondUserOfAnIdentityIsNamedAndKeepsNobodyOut(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		imitator := s.goer(stayer)
		expectTalk(t, time.Second, stayer, imitator)
		expectTalk(t, 3*time.Second, stayer, s.goer(stayer))
		await.Within(t, time.Second, "both say why", func() bool {
			return stayer.hasLogged("two nodes use one identity") && imitator.hasLogged("another node uses this node's identity")
		})
	})
}

func TestPeerGetsInAsSoonAsItsGenesisIsPutRight(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		wrong := s.enter(host.Config{Key: s.goerKey}, stayer)
		wrong.runMesh(2)
		wrong.runHost().expectBanForGenesis()
		time.Sleep(time.Minute)
		if err := wrong.Close(); err != nil {
			t.Fatal(err)
		}
		expectTalk(t, 5*time.Second, stayer, s.goer(stayer))
		if warnings := strings.Count(stayer.log.String(), "different genesis"); warnings == 0 || warnings > 2 {
			t.Errorf("it logged %s", &stayer.log)
		}
	})
}

func TestValidatorKeepsItsPlaceAgainstAFollowerWithItsIdentity(t *testing.T) {
	inBothOrders(t, func(t *testing.T, s stage) {
		stayer := s.stayer()
		validator := s.enter(host.Config{Key: s.goerKey, IsVoting: func() bool { return true }}, stayer).speak().runHost()
		expectTalk(t, time.Second, stayer, validator)
		follower := s.goer(stayer)
		for range 30 {
			time.Sleep(time.Second)
			expectTalk(t, time.Second, stayer, validator)
		}
		if !follower.hasLogged("another node uses this node's identity") || validator.hasLogged("refuses") {
			t.Errorf("the follower logged %s, and the validator %s", &follower.log, &validator.log)
		}
	})
}
