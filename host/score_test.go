package host

import (
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/encoding/protodelim"
)

func TestAPeerThatOffersAndNeverSendsGoesUnheardForAWhile(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		h, liar := newHost(t, s.place(Config{DisableDHT: true})), newHost(t, s.place(Config{Seed: true}))
		// A seed runs no GossipSub of its own.
		liar.Libp2p().SetStreamHandler(pubsub.GossipSubID_v11, func(s network.Stream) { _, _ = io.Copy(io.Discard, s) })
		_, delivered := join(t, h, "txs")
		dial(t, liar, h)
		stream, err := liar.Libp2p().NewStream(t.Context(), h.ID(), pubsub.GossipSubID_v11)
		must(t, err)
		topic := string(h.ProtocolID("txs"))
		send := func(rpc *pubsubpb.RPC) {
			_, err := protodelim.MarshalTo(stream, rpc)
			must(t, err)
		}
		isHeard := func(text string) bool {
			send(&pubsubpb.RPC{Publish: []*pubsubpb.Message{{Topic: &topic, Data: []byte(text)}}})
			time.Sleep(time.Second)
			synctest.Wait()
			select {
			case <-delivered:
				return true
			default:
				return false
			}
		}
		offered := 0
		breakPromises := func(count int) {
			for range count {
				offered++
				send(&pubsubpb.RPC{Control: &pubsubpb.ControlMessage{Ihave: []*pubsubpb.ControlIHave{{TopicID: &topic, MessageIDs: []string{fmt.Sprint(offered)}}}}})
				time.Sleep(100 * time.Millisecond)
			}
			time.Sleep(5 * time.Second)
		}

		if breakPromises(freeOffences); !isHeard("after a few") {
			t.Error("a few broken promises were held against the peer")
		}
		if breakPromises(3 * unheardOffences); isHeard("after many") {
			t.Error("the peer is still heard")
		}
		// Enough to fill its share of the inbox, if what is dropped stayed there.
		for size := 64 << 10; size > 0; size /= 4 {
			for range 300 {
				send(&pubsubpb.RPC{Publish: []*pubsubpb.Message{{Topic: &topic, Data: make([]byte, size)}}})
			}
		}
		if time.Sleep(offenceMemory); !isHeard("much later") {
			t.Error("the peer was not forgiven")
		}
	})
}

func TestAPeerCannotBeRememberedForAsLongAsItLikes(t *testing.T) {
	prunes := []*pubsubpb.ControlPrune{{Backoff: new(uint64(10))}, {Backoff: new(uint64(1 << 32))}}
	rpc := new(pubsub.RPC)
	rpc.Control = &pubsubpb.ControlMessage{Prune: prunes}
	if limitBackoff(rpc, time.Minute); prunes[0].GetBackoff() != 10 || prunes[1].Backoff != nil {
		t.Errorf("the backoffs are %v", prunes)
	}
}
