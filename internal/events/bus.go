// Package events tells subscribers of blocks, transactions and consensus steps,
// in CometBFT's form.
//
// Publishing only queues a pointer, and a whole block is one entry however many
// events it holds. Matching and encoding are left to each client's goroutine.
package events

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/executor"
)

// A client is dropped when this much waits for it. A lone block may be larger.
const (
	MaxQueued      = 4096 // blocks and consensus events
	MaxQueuedBytes = 128 << 20
)

// Clients match this wording, which is CometBFT's.
var (
	ErrSlow              = errors.New("client is not pulling messages fast enough")
	ErrAlreadySubscribed = errors.New("already subscribed")
	ErrNotSubscribed     = errors.New("subscription not found")
)

// Bus is safe for concurrent use.
type Bus struct {
	maxClients, maxPerClient int

	active  atomic.Bool // whether clients has any
	mu      sync.Mutex  // also guards each Client
	clients []*Client   // those with a subscription
}

// NewBus limits the clients that have subscriptions, and the subscriptions of each.
func NewBus(maxClients, maxPerClient int) *Bus {
	return &Bus{maxClients: maxClients, maxPerClient: maxPerClient}
}

// OnCommit publishes the events of an executed block. It never waits for a client.
func (b *Bus) OnCommit(c executor.Committed) {
	if b.active.Load() {
		b.publish(blockNews(c))
	}
}

// OnEvent publishes a consensus event. It never waits for a client.
func (b *Bus) OnEvent(e consensus.Event) {
	if b.active.Load() {
		b.publish(consensusNews(e))
	}
}

func (b *Bus) publish(n *news) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range b.clients {
		c.offer(n)
	}
}

// setSubscriptions replaces a client's list, which queued entries may share. It needs mu.
func (b *Bus) setSubscriptions(c *Client, subs []*Subscription) error {
	switch {
	case len(subs) > b.maxPerClient:
		return fmt.Errorf("max_subscriptions_per_client %d reached", b.maxPerClient)
	case len(subs) == 0:
		b.clients = slices.DeleteFunc(b.clients, func(other *Client) bool { return other == c })
	case len(c.subs) > 0:
	case len(b.clients) >= b.maxClients:
		return fmt.Errorf("max_subscription_clients %d reached", b.maxClients)
	default:
		b.clients = append(b.clients, c)
	}
	c.subs = subs
	b.active.Store(len(b.clients) > 0)
	return nil
}
