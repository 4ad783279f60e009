package evidence

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/host"
)

const (
	// maxMessageBytes is twice what two votes take.
	maxMessageBytes = 1 << 10

	// GossipSub has no catch-up, so what is pending is published again. The
	// host skips what it has sent lately.
	resendInterval   = 10 * time.Second
	peerPollInterval = 100 * time.Millisecond
)

// Gossip connects a pool to the GossipSub topic "evidence". A message is a double
// vote without powers or time. So a node that has yet to commit the height can
// check all of it, and need not drop it, which would hide every copy for a while.
// Attacks have a topic of their own.
type Gossip struct {
	pool    *Pool
	topic   *host.Topic
	attacks *attackGossip
}

// NewGossip joins the topics, and from then on feeds the pool from them.
func NewGossip(p *Pool, h *host.Host) (*Gossip, error) {
	g := &Gossip{pool: p}
	var err error
	if g.topic, err = h.Join("evidence", g.receive); err != nil {
		return nil, err
	}
	if g.attacks, err = joinAttacks(p, h); err != nil {
		return nil, err
	}
	return g, nil
}

// receive relays only the very bytes that are pending here, so a validator gets
// one message through for each offence, however many pairs of votes it signs.
func (g *Gossip) receive(_ context.Context, _ peer.ID, data []byte) host.Verdict {
	if len(data) > maxMessageBytes {
		return host.Reject
	}
	d, err := decode(data)
	if err != nil {
		return host.Reject
	}
	if _, known := g.pool.find(d.offence()); !known {
		err = g.pool.admit(d)
	}
	switch {
	case err == nil:
		if held, ok := g.pool.find(d.offence()); ok && bytes.Equal(held.encode(), data) {
			return host.Accept
		}
	case errors.Is(err, errHistory):
		g.pool.log.Error("could not take evidence from a peer", "err", err)
	case errors.Is(err, errEarly), errors.Is(err, errExpired), errors.Is(err, errPunished), errors.Is(err, errFull):
		// An honest peer may be at another height, or have another pool.
	default:
		return host.Reject
	}
	return host.Ignore
}

// Run publishes what is pending until ctx ends, and then returns nil.
func (g *Gossip) Run(ctx context.Context) error {
	sent := map[doubleVote]bool{} // since the last resend, and still pending
	resend := time.NewTicker(resendInterval)
	defer resend.Stop()
	for {
		if _, err := g.pool.sweep(); err != nil {
			g.pool.log.Error("could not review pending evidence", "err", err)
		}
		var poll <-chan time.Time
		if pending := g.pool.snapshot(); len(pending) > 0 && len(g.topic.Peers()) == 0 {
			poll = time.After(peerPollInterval) // publishing to nobody would count as sent
		} else {
			sent = g.publish(ctx, pending, sent)
		}
		if waiting := g.attacks.publish(ctx); waiting {
			poll = time.After(peerPollInterval)
		}
		select {
		case <-g.pool.grown:
		case <-poll:
		case <-resend.C:
			clear(sent)
			clear(g.attacks.sent)
			g.attacks.watch(g.topic.Peers())
		case <-ctx.Done():
			return nil
		}
	}
}

func (g *Gossip) publish(ctx context.Context, pending []doubleVote, skip map[doubleVote]bool) (sent map[doubleVote]bool) {
	sent = make(map[doubleVote]bool, len(pending))
	for _, d := range pending {
		if sent[d] = true; skip[d] {
			continue
		}
		if err := g.topic.Publish(ctx, d.encode()); err != nil && ctx.Err() == nil {
			g.pool.log.Warn("could not publish evidence", "err", err)
		}
	}
	return sent
}
