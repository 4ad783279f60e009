package host

import (
	"maps"
	"strings"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	maxTopicsPerPeer  = 16
	maxTopicNameBytes = 64
)

// topicFilter limits the subscriptions that GossipSub remembers. It cannot allow
// only the topics we have joined: a peer names its topics once, and we may join later.
type topicFilter struct {
	nopTracer
	prefix  string
	network network.Network
	named   map[peer.ID]*peerTopics // used on GossipSub's event loop only
}

type peerTopics struct {
	subscribed map[string]bool // false for a topic that the peer has left
	forgotten  bool            // by GossipSub
}

func newTopicFilter(prefix string, n network.Network) *topicFilter {
	return &topicFilter{prefix: prefix, network: n, named: make(map[peer.ID]*peerTopics)}
}

func (f *topicFilter) CanSubscribe(topic string) bool {
	name, ours := strings.CutPrefix(topic, f.prefix)
	name, current := strings.CutSuffix(name, versionSuffix)
	return ours && current && len(name) <= maxTopicNameBytes
}

// FilterIncomingSubscriptions never fails, which inbox relies on.
func (f *topicFilter) FilterIncomingSubscriptions(from peer.ID, subs []*pubsubpb.RPC_SubOpts) ([]*pubsubpb.RPC_SubOpts, error) {
	topics := f.named[from]
	if topics == nil {
		maps.DeleteFunc(f.named, func(p peer.ID, _ *peerTopics) bool { return f.network.Connectedness(p) != network.Connected })
		topics = &peerTopics{subscribed: make(map[string]bool)}
		f.named[from] = topics
	}
	var kept []*pubsubpb.RPC_SubOpts
	for _, sub := range subs {
		topic := sub.GetTopicid()
		if _, known := topics.subscribed[topic]; known || len(topics.subscribed) < maxTopicsPerPeer && f.CanSubscribe(topic) {
			topics.subscribed[topic] = sub.GetSubscribe()
			kept = append(kept, sub)
		}
	}
	return kept, nil
}

// OnClosedOutboundStream is when GossipSub forgets a peer's topics. If the peer
// restarted and came back before its old connection ended, it has already named
// them on the new one, and will not do so again.
func (f *topicFilter) OnClosedOutboundStream(p peer.ID) {
	if f.network.Connectedness(p) != network.Connected {
		delete(f.named, p)
	} else if topics := f.named[p]; topics != nil {
		topics.forgotten = true
	}
}

// restore puts forgotten subscriptions at the front of the peer's next RPC.
func (f *topicFilter) restore(from peer.ID, rpc *pubsub.RPC) {
	topics := f.named[from]
	if topics == nil || !topics.forgotten {
		return
	}
	topics.forgotten = false
	var subs []*pubsubpb.RPC_SubOpts
	for topic, subscribed := range topics.subscribed {
		subs = append(subs, &pubsubpb.RPC_SubOpts{Topicid: &topic, Subscribe: &subscribed})
	}
	rpc.Subscriptions = append(subs, rpc.Subscriptions...)
}
