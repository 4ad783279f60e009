package host

import (
	"maps"
	"slices"
	"strings"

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
	prefix  string
	network network.Network
	named   map[peer.ID][]string // used on GossipSub's event loop only
}

func newTopicFilter(prefix string, n network.Network) *topicFilter {
	return &topicFilter{prefix: prefix, network: n, named: make(map[peer.ID][]string)}
}

func (f *topicFilter) CanSubscribe(topic string) bool {
	name, ours := strings.CutPrefix(topic, f.prefix)
	name, current := strings.CutSuffix(name, versionSuffix)
	return ours && current && len(name) <= maxTopicNameBytes
}

// FilterIncomingSubscriptions never fails, which inbox relies on.
func (f *topicFilter) FilterIncomingSubscriptions(from peer.ID, subs []*pubsubpb.RPC_SubOpts) ([]*pubsubpb.RPC_SubOpts, error) {
	named, known := f.named[from]
	if !known {
		maps.DeleteFunc(f.named, func(p peer.ID, _ []string) bool { return f.network.Connectedness(p) != network.Connected })
	}
	var kept []*pubsubpb.RPC_SubOpts
	for _, sub := range subs {
		topic := sub.GetTopicid()
		if !slices.Contains(named, topic) {
			if len(named) == maxTopicsPerPeer || !f.CanSubscribe(topic) {
				continue
			}
			named = append(named, topic)
		}
		kept = append(kept, sub)
	}
	f.named[from] = named
	return kept, nil
}
