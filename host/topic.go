package host

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// envelopeBytes is room for the topic's name and the framing, which
	// GossipSub counts against its size limit.
	envelopeBytes = 4 << 10
	// seenFor is how long a message is refused as a repeat, even if it was ignored.
	seenFor = 30 * time.Second

	// GossipSub bounds its queues by count alone. These counts are meant for
	// bursts of small messages; inbox and outbox bound the bytes.
	validationSlots = 1 << 15
	sendSlots       = 1 << 14
)

// Verdict is what a topic's validate function makes of a message.
type Verdict int

const (
	// Accept passes the message on to other peers.
	Accept Verdict = iota
	// Ignore drops the message. It is for what an honest peer might send.
	Ignore
	// Reject drops the message and bans the peer that sent it. It is only for
	// what every honest node would refuse, whatever its state and settings.
	Reject
)

// Topic is a GossipSub topic of the chain. Delivery is best effort: a message
// is dropped where a queue is full, and peers that come later never get it.
type Topic struct {
	host     *Host
	name     string
	topic    *pubsub.Topic
	validate func(ctx context.Context, from peer.ID, data []byte) Verdict
}

// peerQueueBytes bounds the messages that wait to go to, or have come from, one peer.
func (c Config) peerQueueBytes() int { return max(16<<20, 4*(c.MaxMessageSize+envelopeBytes)) }

func (h *Host) newGossipSub() (*pubsub.PubSub, error) {
	in, filter := newInbox(h.cfg.peerQueueBytes()), newTopicFilter(h.prefix, h.libp2p.Network())
	// Peer exchange would let anyone have us store records and dial addresses of their choosing.
	params := pubsub.DefaultGossipSubParams()
	params.PrunePeers, params.Connectors, params.MaxPendingConnections = 0, 0, 0
	host := outboxHost{noDialHost{recordlessHost{h.libp2p}}, h.cfg.peerQueueBytes()}
	router := pubsub.DefaultGossipSubRouter(host)
	senders := senders{router, h.libp2p.Network(), make(map[peer.ID]bool)}
	return pubsub.NewGossipSubWithRouter(newWeakContext(h.ctx), host, router,
		pubsub.WithGossipSubParams(params),
		pubsub.WithLogger(slog.New(slog.DiscardHandler)),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(messageID),
		pubsub.WithSeenMessagesTTL(seenFor),
		pubsub.WithMaxMessageSize(h.cfg.MaxMessageSize+envelopeBytes),
		pubsub.WithSubscriptionFilter(filter),
		// Our own messages need not wait for a heartbeat to put a new peer in the mesh.
		pubsub.WithFloodPublish(true),
		pubsub.WithPeerOutboundQueueSize(sendSlots),
		pubsub.WithValidateQueueSize(validationSlots),
		// One worker keeps the order, which a sender's numbered transactions need.
		pubsub.WithValidateWorkers(1),
		pubsub.WithAppSpecificRpcInspector(func(from peer.ID, rpc *pubsub.RPC) error {
			senders.heard(from)
			filter.restore(from, rpc)
			limitBackoff(rpc, params.PruneBackoff)
			if router.AcceptFrom(from) != pubsub.AcceptAll {
				rpc.Publish = nil // they would be dropped untraced, and never leave the inbox
			}
			in.admit(from, rpc)
			return nil
		}),
		withScores(),
		pubsub.WithRawTracer(filter),
		pubsub.WithRawTracer(in),
	)
}

// limitBackoff keeps a peer from choosing how long GossipSub remembers it.
func limitBackoff(rpc *pubsub.RPC, limit time.Duration) {
	for _, prune := range rpc.GetControl().GetPrune() {
		if prune.GetBackoff() > uint64(limit.Seconds()) {
			prune.Backoff = nil // which means the default
		}
	}
}

// messageID makes the same data one message, whoever publishes it. The topic
// is hashed too, because all topics share one record of what was seen.
func messageID(m *pubsubpb.Message) string {
	hash := sha256.New()
	hash.Write(append(binary.AppendUvarint(nil, uint64(len(m.GetTopic()))), m.GetTopic()...))
	hash.Write(m.GetData())
	return string(hash.Sum(nil))
}

// Join subscribes to the topic named ProtocolID(name) for the life of the host.
//
// validate is also the delivery. It gets each new message from a peer, and none
// of our own. Calls come one at a time across all topics, in order of arrival,
// and must return once ctx ends. It may keep data, but not change it.
func (h *Host) Join(name string, validate func(ctx context.Context, from peer.ID, data []byte) Verdict) (*Topic, error) {
	t := &Topic{host: h, name: name, validate: validate}
	if err := t.join(); err != nil {
		return nil, fmt.Errorf("join topic %q: %w", name, err)
	}
	return t, nil
}

// JoinToPublish returns the topic named ProtocolID(name) without subscribing.
// The host publishes to its peers that have joined, and receives nothing.
func (h *Host) JoinToPublish(name string) (*Topic, error) { return h.Join(name, nil) }

func (t *Topic) join() (err error) {
	if t.host.ctx.Err() != nil {
		return errClosed
	}
	if t.host.cfg.Seed {
		return errors.New("a discovery-only node joins no topics")
	}
	id := string(t.host.ProtocolID(t.name))
	if t.topic, err = t.host.pubsub.Join(id); err != nil || t.validate == nil {
		return err
	}
	if err := t.topic.SetScoreParams(topicScores()); err != nil {
		return err
	}
	if err := t.host.pubsub.RegisterTopicValidator(id, t.deliver, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	// Relaying is subscribing without a queue that someone would have to empty.
	_, err = t.topic.Relay()
	return err
}

func (t *Topic) deliver(_ context.Context, from peer.ID, m *pubsub.Message) (result pubsub.ValidationResult) {
	h := t.host
	if from == h.ID() {
		return pubsub.ValidationAccept
	}
	result = pubsub.ValidationIgnore // also after a panic
	if len(m.Data) > h.cfg.MaxMessageSize || !h.enter() {
		return result
	}
	defer h.calls.Done()
	defer h.survivePanic(from, t.name)

	switch t.validate(h.ctx, from, m.Data) {
	case Accept:
		return pubsub.ValidationAccept
	case Reject:
		h.Ban(from, fmt.Errorf("invalid message on topic %q", t.name))
		return pubsub.ValidationReject
	default:
		return result
	}
}

// Publish sends data to the topic's peers, if there are any, without waiting
// for them. Data that the host has lately passed on is not sent again. The
// caller must not change data afterwards.
func (t *Topic) Publish(ctx context.Context, data []byte) error {
	if limit := t.host.cfg.MaxMessageSize; len(data) > limit {
		return fmt.Errorf("a message of %d bytes is over the limit of %d on topic %q", len(data), limit, t.name)
	}
	if t.host.ctx.Err() != nil {
		return errClosed
	}
	return t.topic.Publish(ctx, data)
}

// Peers returns the connected peers that have joined the topic.
func (t *Topic) Peers() []peer.ID { return t.topic.ListPeers() }
