package mempool

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/rowcast/rowcast/host"
)

// GossipSub never pushes back: it drops what its queues cannot take, and tells
// nobody. So a backlog is published at a pace, and what stays pending is
// published again.
const (
	// The pace is in bytes, with messageCost added to each message. It allows
	// 66,000 transactions of 250 bytes a second, in bursts that fill a quarter
	// of the host's queue for a peer.
	bytesPerSecond = 48 << 20
	burstBytes     = 4 << 20
	messageCost    = 512

	// resendInterval is the pause between passes over the pending transactions.
	// The host skips those that it has sent lately.
	resendInterval = 30 * time.Second

	peerPollInterval = 100 * time.Millisecond
	txsPerPeerCheck  = 256
)

// Gossip connects a pool to the GossipSub topic "txs". A message is one raw
// transaction, so any libp2p peer can publish.
type Gossip struct {
	pool  *Pool
	topic *host.Topic
	log   *slog.Logger
	pace  *rate.Limiter

	// sent is the serial of the last transaction published. The pool itself is
	// the outbox, so there is no second queue to overflow.
	sent uint64
}

// NewGossip joins the topic, and from then on feeds the pool from it.
func NewGossip(p *Pool, h *host.Host, logger *slog.Logger) (*Gossip, error) {
	g := &Gossip{pool: p, log: orDiscard(logger), pace: rate.NewLimiter(bytesPerSecond, burstBytes)}
	var err error
	if g.topic, err = h.Join("txs", g.receive); err != nil {
		return nil, err
	}
	return g, nil
}

// receive relays what is pending here. That includes a transaction that we had
// already: the host now counts it as seen, so our own copy would not go out.
// Nothing earns a ban, as an honest peer may have other limits or another height.
func (g *Gossip) receive(ctx context.Context, _ peer.ID, tx []byte) host.Verdict {
	res, err := g.pool.admit(ctx, tx, false)
	if errors.Is(err, errPending) || err == nil && res.IsOK() {
		return host.Accept
	}
	return host.Ignore
}

// Run publishes the transactions of this node's clients, in order, whenever the
// topic has a peer. It returns nil when ctx ends.
func (g *Gossip) Run(ctx context.Context) error {
	resend := time.NewTimer(resendInterval)
	defer resend.Stop()
	for {
		g.publishBacklog(ctx)
		select {
		case <-g.pool.submitted:
		case <-resend.C:
			g.sent = 0
			resend.Reset(resendInterval)
		case <-ctx.Done():
			return nil
		}
	}
}

// publishBacklog returns when there is nothing left to publish, or ctx ends.
func (g *Gossip) publishBacklog(ctx context.Context) {
	for n := 0; ; n++ {
		if n%txsPerPeerCheck == 0 && !g.awaitPeer(ctx) {
			return
		}
		tx, serial, ok := g.pool.nextLocal(g.sent)
		g.sent = serial
		if !ok || g.pace.WaitN(ctx, min(len(tx)+messageCost, burstBytes)) != nil {
			return
		}
		if err := g.topic.Publish(ctx, tx); err != nil && ctx.Err() == nil {
			g.log.Warn("could not publish a transaction", "err", err)
		}
	}
}

// awaitPeer waits until the topic has a peer, and reports false if ctx ends first.
func (g *Gossip) awaitPeer(ctx context.Context) bool {
	for len(g.topic.Peers()) == 0 {
		select {
		case <-time.After(peerPollInterval):
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// nextLocal returns the first pending transaction of our own clients after the
// given serial, if there is one, and the serial to go on from.
func (p *Pool) nextLocal(after uint64) (tx []byte, serial uint64, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.queue.after(after) {
		if e.local && !e.removed {
			return e.tx, e.serial, true
		}
	}
	return nil, p.queue.serial, false
}
