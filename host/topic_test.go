package host

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// join subscribes with a validate function that does as some messages say, and accepts the rest.
func join(t testing.TB, h *Host, name string) (*Topic, chan []byte) {
	t.Helper()
	delivered := make(chan []byte)
	topic, err := h.Join(name, func(ctx context.Context, _ peer.ID, data []byte) Verdict {
		switch string(data) {
		case "ignore":
			return Ignore
		case "reject":
			return Reject
		case "panic":
			panic("as asked")
		}
		select {
		case delivered <- data:
		case <-ctx.Done():
		}
		return Accept
	})
	must(t, err)
	return topic, delivered
}

// pair returns a topic on one host, and what another gets from it.
func pair(t testing.TB, from, to *Host, name string) (*Topic, chan []byte) {
	t.Helper()
	topic, _ := join(t, from, name)
	_, delivered := join(t, to, name)
	dial(t, from, to)
	await.True(t, "the subscription", func() bool { return slices.Contains(topic.Peers(), to.ID()) })
	return topic, delivered
}

func expect(t testing.TB, delivered chan []byte, want []byte) {
	t.Helper()
	select {
	case got := <-delivered:
		if !bytes.Equal(got, want) {
			t.Fatalf("got %.20q, want %.20q", got, want)
		}
	case <-time.After(time.Minute):
		t.Fatalf("%.20q never came", want)
	}
}

func numbered(i, size int) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, size-8), uint64(i))
}

func TestABurstArrivesWholeAndInOrder(t *testing.T) {
	topic, delivered := pair(t, newHost(t, Config{}), newHost(t, Config{}), "txs")
	const count = 5000
	for i := range count {
		must(t, topic.Publish(t.Context(), numbered(i, 16)))
	}
	for i := range count {
		expect(t, delivered, numbered(i, 16))
	}
}

func TestTheLargestMessageArrivesAndALargerIsAnError(t *testing.T) {
	cfg := Config{MaxMessageSize: 2 << 20}
	topic, delivered := pair(t, newHost(t, cfg), newHost(t, cfg), "txs")
	if err := topic.Publish(t.Context(), make([]byte, cfg.MaxMessageSize+1)); err == nil {
		t.Error("an oversized message was taken")
	}
	// More in all than a queue holds, so their room must be given back.
	for i := range 10 {
		must(t, topic.Publish(t.Context(), numbered(i, cfg.MaxMessageSize)))
		expect(t, delivered, numbered(i, cfg.MaxMessageSize))
	}
}

func TestAMessageIsItsTopicAndData(t *testing.T) {
	a, b, to := newHost(t, Config{}), newRawPeer(t), newHost(t, Config{})
	txs, gotTxs := pair(t, a, to, "txs")
	evidence, gotEvidence := pair(t, a, to, "evidence")
	must(t, txs.Publish(t.Context(), []byte("same")))
	expect(t, gotTxs, []byte("same"))
	must(t, evidence.Publish(t.Context(), []byte("same")))
	expect(t, gotEvidence, []byte("same"))

	sendRaw(t, b, to, &pubsubpb.RPC{Publish: []*pubsubpb.Message{
		{Topic: proto.String(string(to.ProtocolID("txs"))), Data: []byte("same")},
		{Topic: proto.String(string(to.ProtocolID("txs"))), Data: []byte("next")},
	}})
	expect(t, gotTxs, []byte("next"))
}

func TestOnlyAcceptedMessagesAreRelayed(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		a, b, c := newHost(t, s.place(Config{})), newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		topic, atB := pair(t, a, b, "txs")
		atC := make(chan []byte, 2)
		_, err := c.Join("txs", func(_ context.Context, _ peer.ID, data []byte) Verdict {
			atC <- data
			return Accept
		})
		must(t, err)
		dial(t, b, c)
		time.Sleep(2 * time.Second) // for a heartbeat to build the mesh

		must(t, topic.Publish(t.Context(), []byte("ignore")))
		must(t, topic.Publish(t.Context(), []byte("good")))
		expect(t, atB, []byte("good"))
		expect(t, atC, []byte("good"))
		if !linked(a, b) {
			t.Error("an ignored message cost the connection")
		}
	})
}

func TestARejectBansAndAPanicDisconnects(t *testing.T) {
	for text, wantBan := range map[string]bool{"reject": true, "panic": false} {
		a, b := newHost(t, Config{}), newHost(t, Config{})
		topic, _ := pair(t, a, b, "txs")
		must(t, topic.Publish(t.Context(), []byte(text)))
		await.True(t, "the disconnection", func() bool { return !linked(a, b) })
		if b.gate.banned(a.ID()) != wantBan {
			t.Errorf("%s: banned is %v", text, !wantBan)
		}
	}
}

func TestAPeerThatReturnsBeforeItsOldConnectionEndsStillGetsMessages(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		a, old := newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		topic, _ := pair(t, a, old, "txs")
		reborn := newHost(t, s.place(Config{Key: old.Libp2p().Peerstore().PrivKey(old.ID())}))
		_, delivered := join(t, reborn, "txs")
		dial(t, reborn, a)
		time.Sleep(time.Second)
		must(t, old.Close())
		time.Sleep(3 * time.Second)

		must(t, topic.Publish(t.Context(), []byte("welcome back")))
		expect(t, delivered, []byte("welcome back"))
	})
}

func TestCloseWaitsForValidation(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		a, b := newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		var started, ended atomic.Int32
		_, err := b.Join("txs", func(ctx context.Context, _ peer.ID, _ []byte) Verdict {
			started.Add(1)
			<-ctx.Done()
			time.Sleep(time.Minute)
			ended.Add(1)
			return Ignore
		})
		must(t, err)
		topic, _ := join(t, a, "txs")
		dial(t, a, b)
		time.Sleep(time.Second)
		for i := range 10 {
			must(t, topic.Publish(t.Context(), numbered(i, 8)))
		}
		time.Sleep(time.Second)
		must(t, b.Close())
		synctest.Wait()
		if started.Load() != 1 || ended.Load() != 1 {
			t.Errorf("%d calls started and %d ended", started.Load(), ended.Load())
		}
	})
}

// newRawPeer returns a host that runs no GossipSub, but lets others think so.
func newRawPeer(t *testing.T) libp2phost.Host {
	h, err := libp2p.New(libp2p.NoListenAddrs, libp2p.Transport(tcp.NewTCPTransport), libp2p.DisableMetrics())
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	h.SetStreamHandler(pubsub.GossipSubID_v11, func(s network.Stream) {
		_, _ = io.Copy(io.Discard, s)
		_ = s.Close()
	})
	return h
}

func sendRaw(t *testing.T, from libp2phost.Host, to *Host, rpc *pubsubpb.RPC) {
	t.Helper()
	must(t, from.Connect(t.Context(), infos(to)[0]))
	s, err := from.NewStream(t.Context(), to.ID(), pubsub.GossipSubID_v11)
	must(t, err)
	_, err = protodelim.MarshalTo(s, rpc)
	must(t, err)
}

func TestMadeUpTopicsAreCappedAndForgotten(t *testing.T) {
	h, liar := newHost(t, Config{}), newRawPeer(t)
	_, delivered := join(t, h, "txs")
	names := []string{"/rowcast/other/txs/1.0.0", string(h.ProtocolID(strings.Repeat("x", 1000)))}
	for i := range 1000 {
		names = append(names, string(h.ProtocolID(fmt.Sprint(i))))
	}
	rpc := &pubsubpb.RPC{Publish: []*pubsubpb.Message{{Topic: proto.String(string(h.ProtocolID("txs"))), Data: []byte("done")}}}
	for _, name := range names {
		rpc.Subscriptions = append(rpc.Subscriptions, &pubsubpb.RPC_SubOpts{Topicid: &name, Subscribe: proto.Bool(true)})
	}
	tracked := func() []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return len(h.pubsub.ListPeers(name)) == 0 })
	}

	sendRaw(t, liar, h, rpc)
	expect(t, delivered, []byte("done"))
	await.True(t, "our stream to the liar", func() bool { return len(h.pubsub.ListPeers("")) == 1 })
	if got := tracked(); !slices.Equal(got, names[2:2+maxTopicsPerPeer]) {
		t.Errorf("tracking %d topics: %.60q", len(got), got)
	}

	must(t, liar.Network().ClosePeer(h.ID()))
	await.True(t, "the liar to go", func() bool { return peerCount(h) == 0 && len(h.pubsub.ListPeers("")) == 0 })
	// Only a connected peer's topics can be listed.
	must(t, liar.Connect(t.Context(), infos(h)[0]))
	await.True(t, "its return with no topics", func() bool { return len(h.pubsub.ListPeers("")) == 1 && len(tracked()) == 0 })

	filter := newTopicFilter(h.prefix, h.Libp2p().Network())
	for i := range 100 {
		_, err := filter.FilterIncomingSubscriptions(peer.ID(fmt.Sprint(i)), rpc.Subscriptions)
		must(t, err)
	}
	if len(filter.named) != 1 {
		t.Errorf("remembering the topics of %d peers that left", len(filter.named))
	}
}

func TestWaitingMessagesAreBoundedInBytes(t *testing.T) {
	in := newInbox(10_000)
	in.Join("txs")
	offer := func(from peer.ID, topic string) []*pubsubpb.Message {
		rpc := new(pubsub.RPC)
		for range 10 {
			rpc.Publish = append(rpc.Publish, &pubsubpb.Message{Topic: &topic, Data: make([]byte, 4400)})
		}
		in.admit(from, rpc)
		return rpc.Publish
	}
	if got := offer("a", "unjoined"); len(got) != 0 {
		t.Errorf("took %d messages that would never be released", len(got))
	}
	var waiting []*pubsub.Message
	for i, want := range []int{2, 2, 2, 2, 0} {
		from := peer.ID(fmt.Sprint(i))
		got := offer(from, "txs")
		if len(got) != want {
			t.Errorf("took %d messages from peer %d, want %d", len(got), i, want)
		}
		for _, m := range got {
			waiting = append(waiting, &pubsub.Message{Message: m, ReceivedFrom: from})
		}
	}
	for _, m := range waiting {
		in.ValidateMessage(m)
		in.RejectMessage(m, pubsub.RejectValidationIgnored)
	}
	if in.total != 0 || len(in.byPeer) != 0 || len(in.waiting) != 0 {
		t.Errorf("still charged: %d, %v", in.total, in.byPeer)
	}
}

func TestASlowReaderLosesWholeFramesAndKeepsItsStream(t *testing.T) {
	a, slow := newHost(t, Config{}), newHost(t, Config{})
	streams := make(chan network.Stream, 1)
	slow.Handle("frames", func(s network.Stream) { streams <- s })
	dial(t, a, slow)
	// A frame is more than the stream's window, so none is done with until the test reads.
	const size = 1 << 20
	out, err := outboxHost{a.Libp2p(), 3*size + 100}.NewStream(t.Context(), slow.ID(), a.ProtocolID("frames"))
	must(t, err)
	defer out.Close()
	for _, frame := range [][]byte{numbered(0, size), numbered(1, size), numbered(2, size), numbered(3, size), []byte("small")} {
		_, err := out.Write(frame)
		must(t, err)
	}

	want := slices.Concat(numbered(0, size), numbered(1, size), numbered(2, size), []byte("small"))
	got := make([]byte, len(want))
	_, err = io.ReadFull(<-streams, got)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Error("the reader did not get exactly the frames that fit")
	}
}

func TestMessagesAreBoundedInRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, topic := newInbox(1<<30), "txs"
		in.Join(topic)
		flood := func(from peer.ID) int {
			rpc := new(pubsub.RPC)
			for range 2 * peerMessageBurst {
				rpc.Publish = append(rpc.Publish, &pubsubpb.Message{Topic: &topic})
			}
			in.admit(from, rpc)
			return len(rpc.Publish)
		}
		for i, want := range []int{10_000, 10_000, 10_000, 10_000, 0} {
			if got := flood(peer.ID(fmt.Sprint(i))); got != want {
				t.Errorf("took %d messages from peer %d, want %d", got, i, want)
			}
		}
		if time.Sleep(time.Second); flood("0") != 500 {
			t.Error("a second did not earn a peer 500 messages")
		}
	})
}
