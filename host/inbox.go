package host

import (
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"
)

const (
	// messageOverhead is about what a waiting message takes besides its bytes.
	messageOverhead = 512

	// GossipSub remembers every message for a while, however many there are. So
	// the rate from one peer, and four times that from all, bounds its tables.
	peerMessageRate  = 500 // a second
	peerMessageBurst = 10_000
	maxMeteredPeers  = 1024
)

// inbox bounds the rate of messages and the bytes that wait for validation, from
// each peer and in all. What it turns away is not marked as seen, so another
// peer can still bring it.
//
// A message is charged as it arrives, and released when GossipSub traces it as
// being validated, a duplicate or rejected, one of which it does for every
// message on a joined topic from a peer that it hears.
type inbox struct {
	nopTracer
	peerLimit, totalLimit int

	mu      sync.Mutex
	joined  map[string]bool
	waiting map[*pubsubpb.Message]int // the charge for each
	byPeer  map[peer.ID]int
	total   int

	peerRates *simplelru.LRU[peer.ID, *rate.Limiter]
	totalRate *rate.Limiter
}

func newInbox(peerLimit int) *inbox {
	peerRates, _ := simplelru.NewLRU[peer.ID, *rate.Limiter](maxMeteredPeers, nil) // fails only for a size below 1
	return &inbox{
		peerRates:  peerRates,
		totalRate:  rate.NewLimiter(4*peerMessageRate, 4*peerMessageBurst),
		peerLimit:  peerLimit,
		totalLimit: 4 * peerLimit,
		joined:     make(map[string]bool),
		waiting:    make(map[*pubsubpb.Message]int),
		byPeer:     make(map[peer.ID]int),
	}
}

// admit removes from rpc the messages that there is no room or use for.
func (in *inbox) admit(from peer.ID, rpc *pubsub.RPC) {
	in.mu.Lock()
	defer in.mu.Unlock()
	rpc.Publish = slices.DeleteFunc(rpc.Publish, func(m *pubsubpb.Message) bool {
		// Unknown fields are outside the ID, so we would relay any padding.
		m.ProtoReflect().SetUnknown(nil)
		charge := proto.Size(m) + messageOverhead
		if !in.joined[m.GetTopic()] || in.byPeer[from]+charge > in.peerLimit || in.total+charge > in.totalLimit || !in.isInTime(from) {
			return true
		}
		in.waiting[m] = charge
		in.byPeer[from] += charge
		in.total += charge
		return false
	})
}

func (in *inbox) isInTime(from peer.ID) bool {
	own, ok := in.peerRates.Get(from)
	if !ok {
		own = rate.NewLimiter(peerMessageRate, peerMessageBurst)
		in.peerRates.Add(from, own)
	}
	return own.Allow() && in.totalRate.Allow()
}

func (in *inbox) release(m *pubsub.Message) {
	in.mu.Lock()
	defer in.mu.Unlock()
	charge := in.waiting[m.Message] // zero if it was released before
	delete(in.waiting, m.Message)
	in.total -= charge
	if in.byPeer[m.ReceivedFrom] -= charge; in.byPeer[m.ReceivedFrom] == 0 {
		delete(in.byPeer, m.ReceivedFrom)
	}
}

func (in *inbox) Join(topic string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.joined[topic] = true
}

func (in *inbox) ValidateMessage(m *pubsub.Message)         { in.release(m) }
func (in *inbox) DuplicateMessage(m *pubsub.Message)        { in.release(m) }
func (in *inbox) RejectMessage(m *pubsub.Message, _ string) { in.release(m) }
