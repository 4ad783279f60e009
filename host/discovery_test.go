package host

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// stockDHT starts go-libp2p and kad-dht with nothing of ours but the prefix.
func (s *sim) stockDHT(t *testing.T, first *Host, options ...dht.Option) *dht.IpfsDHT {
	t.Helper()
	place := s.place(Config{})
	stock, err := libp2p.New(append(place.Transports, libp2p.ListenAddrs(place.Listen...), libp2p.DisableMetrics())...)
	must(t, err)
	t.Cleanup(func() { must(t, stock.Close()) })
	kad, err := dht.New(stock, append(options, dht.ProtocolPrefix("/rowcast/"+testChain))...)
	must(t, err)
	t.Cleanup(func() { must(t, kad.Close()) })
	must(t, stock.Connect(t.Context(), infos(first)[0]))
	await.True(t, "the stock host to list its first contact", func() bool { return kad.RoutingTable().Size() > 0 })
	return kad
}

// toldOf reports whether server names p when asked for the peers nearest to key.
func toldOf(t *testing.T, asker *dht.IpfsDHT, server *Host, key, p peer.ID) bool {
	t.Helper()
	must(t, asker.Host().Connect(t.Context(), infos(server)[0]))
	answer, err := asker.MessageSender().SendRequest(t.Context(), server.ID(), dhtpb.NewMessage(dhtpb.Message_FIND_NODE, []byte(key), 0))
	must(t, err)
	return slices.ContainsFunc(answer.GetCloserPeers(), func(told *dhtpb.Message_Peer) bool { return peer.ID(told.GetId()) == p })
}

func checkGraph(t *testing.T, hosts []*Host, target int) {
	t.Helper()
	var degrees []int
	for i, h := range hosts {
		degrees = append(degrees, peerCount(h))
		if short := shortfall(h.neighbours(), target); short > 0 || peerCount(h) > 4*target {
			t.Errorf("host %d has %d peers, and is short of %d", i, peerCount(h), short)
		}
	}
	slices.Sort(degrees)
	t.Logf("peers each: %d to %d, median %d", degrees[0], slices.Max(degrees), degrees[len(degrees)/2])
	reached := []*Host{hosts[0]}
	for i := 0; i < len(reached); i++ {
		for _, h := range hosts {
			if linked(reached[i], h) && !slices.Contains(reached, h) {
				reached = append(reached, h)
			}
		}
	}
	if len(reached) != len(hosts) {
		t.Errorf("the first host reaches %d of %d", len(reached), len(hosts))
	}
}

func TestThirtyNodesThatKnowOneAddressOutliveItAndCanBeLookedUp(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		const target = 5
		s.spread = true
		seed := startHost(t, s.place(Config{Seed: true, TargetPeers: target}))
		cfg := Config{TargetPeers: target, Bootstrap: infos(seed)}
		var hosts []*Host
		for range 29 {
			hosts = append(hosts, startHost(t, s.place(cfg)))
		}
		time.Sleep(20 * time.Second)
		late := startHost(t, s.place(cfg))
		await.Within(t, time.Second, "a newcomer to find peers through the full seed", func() bool { return shortfall(late.neighbours(), target) == 0 })
		hosts = append(hosts, late)
		time.Sleep(10 * time.Second)
		must(t, seed.Close())
		time.Sleep(maxSearchWait)
		checkGraph(t, hosts, target)

		strangers := slices.DeleteFunc(slices.Clone(hosts[1:]), func(h *Host) bool { return linked(hosts[0], h) })
		kad := s.stockDHT(t, hosts[0], dht.DisableAutoRefresh())
		stock := kad.Host()
		// Each lookup starts afresh, from the first contact alone.
		forget := func() {
			for _, h := range hosts[1:] {
				must(t, stock.Network().ClosePeer(h.ID()))
			}
			time.Sleep(100 * time.Millisecond)
			for _, h := range hosts[1:] {
				kad.RoutingTable().RemovePeer(h.ID())
				stock.Peerstore().ClearAddrs(h.ID())
			}
		}
		for _, h := range strangers[:2] {
			forget()
			found, err := kad.FindPeer(t.Context(), h.ID())
			must(t, err)
			must(t, stock.Connect(t.Context(), found))
			must(t, (<-ping.Ping(t.Context(), stock, h.ID())).Error)
			if agent, err := stock.Peerstore().Get(h.ID(), "AgentVersion"); agent != "rowcast" {
				t.Errorf("identified as %v, %v", agent, err)
			}
		}
		forget()
		var ids []peer.ID
		for _, h := range hosts {
			ids = append(ids, h.ID())
		}
		closest, err := kad.GetClosestPeers(t.Context(), "any key")
		must(t, err)
		if want := kbucket.SortClosestPeers(ids, kbucket.ConvertKey("any key"))[0]; closest[0] != want {
			t.Errorf("the nearest peer is %s, not %s", want, closest[0])
		}

		// What makes every other lookup succeed too.
		for i, h := range hosts {
			for _, other := range hosts {
				inBucket := func(p peer.ID) bool { return h.bucket(p) == h.bucket(other.ID()) }
				if other != h && !slices.ContainsFunc(h.dht.RoutingTable().ListPeers(), inBucket) {
					t.Errorf("host %d has no peer in bucket %d", i, h.bucket(other.ID()))
				}
			}
		}
	})
}

func TestSeedsAndStockHostsDoNotCountAsPeers(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		var log journal
		seed := startHost(t, s.place(Config{Seed: true}))
		h := startHost(t, s.place(Config{TargetPeers: 1, Bootstrap: infos(seed), Logger: log.logger()}))
		s.stockDHT(t, h, dht.Mode(dht.ModeServer))
		time.Sleep(firstWarning + time.Second)
		if peerCount(h) != 2 || shortfall(h.neighbours(), 1) != 1 || log.count("serves only discovery") != 1 {
			t.Errorf("%d connections, short of %d; log: %s", peerCount(h), shortfall(h.neighbours(), 1), &log)
		}
		other := newHost(t, s.place(Config{}))
		dial(t, other, seed)
		await.True(t, "the search to go on", fullMesh(h, other))
	})
}

func TestASeedTellsOfPastVisitorsWhileTheyAreUp(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		seed := startHost(t, s.place(Config{Seed: true, TargetPeers: 1}))
		if _, err := seed.Join("txs", nil); err == nil || !strings.Contains(err.Error(), "joins no topics") {
			t.Errorf("Join: %v", err)
		}
		var visitors []*Host
		for range 6 {
			visitors = append(visitors, newHost(t, s.place(Config{})))
			dial(t, visitors[len(visitors)-1], seed)
		}
		for _, wait := range []time.Duration{2 * visitTime, 2 * recheckEvery} {
			time.Sleep(wait)
			if listed := seed.dht.RoutingTable().Size(); listed != len(visitors) {
				t.Fatalf("after %v the seed lists %d visitors", wait, listed)
			}
		}
		time.Sleep(2 * visitTime)
		if peerCount(seed) != 4 {
			t.Fatalf("the seed keeps %d connections", peerCount(seed))
		}
		past := visitors[slices.IndexFunc(visitors, func(v *Host) bool { return !linked(seed, v) })]
		if !toldOf(t, s.stockDHT(t, seed, dht.DisableAutoRefresh()), seed, "any key", past.ID()) {
			t.Error("the seed does not tell of a past visitor")
		}
		must(t, past.Close())
		time.Sleep(recheckEvery + dialTimeout)
		if seed.dht.RoutingTable().Find(past.ID()) != "" {
			t.Error("the seed lists a node that has gone")
		}
	})
}

func TestAValidatorStaysHiddenBehindItsSentry(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		public := startHost(t, s.place(Config{}))
		sentryConfig := stop(t, newHost(t, s.place(Config{})))
		sentryID, err := peer.IDFromPrivateKey(sentryConfig.Key)
		must(t, err)
		validator := startHost(t, s.place(Config{PersistentOnly: true, Persistent: []peer.AddrInfo{{ID: sentryID}}, Bootstrap: infos(public)}))
		// One that wrongly serves the DHT is hidden all the same.
		careless := newHost(t, s.place(Config{}))
		file := t.TempDir() + "/peers.json"
		sentry := startHost(t, s.place(Config{
			Key: sentryConfig.Key, PeersFile: file, Bootstrap: infos(public),
			Persistent: infos(validator), PrivatePeers: []peer.ID{validator.ID(), careless.ID()},
		}))
		dial(t, careless, sentry)
		time.Sleep(10 * time.Second)

		asker := s.stockDHT(t, sentry)
		if !toldOf(t, asker, sentry, public.ID(), public.ID()) {
			t.Error("the sentry does not tell of a public peer")
		}
		for i, hidden := range []*Host{validator, careless} {
			for _, key := range []peer.ID{hidden.ID(), "any key"} {
				if toldOf(t, asker, sentry, key, hidden.ID()) {
					t.Errorf("the sentry tells of private peer %d", i)
				}
			}
			if !linked(sentry, hidden) || peerCount(hidden) != 1 || sentry.dht.RoutingTable().Find(hidden.ID()) != "" {
				t.Errorf("private peer %d is cut off, found or listed", i)
			}
			if slices.ContainsFunc(surplus(sentry.neighbours(), 0), func(n neighbour) bool { return n.id == hidden.ID() }) {
				t.Errorf("private peer %d is not protected", i)
			}
		}

		_ = public.connect(t.Context(), infos(validator)[0]) // the dialler's side of the handshake may end first
		time.Sleep(time.Second)
		if linked(validator, public) || validator.connect(t.Context(), infos(public)[0]) == nil || validator.dht != nil {
			t.Error("the validator deals with others than its sentry")
		}
		must(t, sentry.Close())
		saved, err := readPeers(file, testChain)
		must(t, err)
		if fmt.Sprint(saved.Peers) != fmt.Sprint(infos(public)) {
			t.Errorf("saved %v", saved)
		}
	})
}

func TestAnnouncedAddressesReplaceTheListenAddresses(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		announced := addrs("/ip4/10.9.9.9/udp/9/quic-v1")
		a, b := newHost(t, s.place(Config{Announce: announced})), newHost(t, s.place(Config{}))
		dial(t, a, b)
		await.True(t, "identification", func() bool { return isMember(b, a) })
		time.Sleep(time.Second)
		if got := b.Libp2p().Peerstore().Addrs(a.ID()); fmt.Sprint(got) != fmt.Sprint(announced) {
			t.Errorf("the peer was told %v", got)
		}
	})
}
