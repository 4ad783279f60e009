// Package events tells subscribers of blocks, transactions and consensus steps,
// in CometBFT's form.
//
// Publishing only queues a pointer, and a whole block is one entry however many
// events it holds. Matching and encoding are left to each client's goroutine.
package events

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
)

const (
	// MaxQueued is the most blocks and consensus events that may wait for a client.
	MaxQueued = 4096
	// MaxQueuedBytes bounds what waits for all clients together, with its JSON.
	// Beyond it, whoever is furthest behind is dropped.
	MaxQueuedBytes = 128 << 20
	// sparedBlocks may be of any size, so that a client has time for each.
	sparedBlocks = 2
	// maxPartingBytes bounds what dropped clients are still being sent, unless it is one block.
	maxPartingBytes = 32 << 20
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
	serial  uint64
	waiting holdings          // for clients in good standing
	parting holdings          // for dropped ones
	readers map[*Client]*news // what each client is being sent, even if it has unsubscribed
}

// holdings count the holders of each piece of news that has a size.
type holdings map[*news]int

func (h holdings) add(n *news) {
	if n.size > 0 {
		h[n]++
	}
}

func (h holdings) remove(n *news) {
	if h[n]--; h[n] <= 0 {
		delete(h, n)
	}
}

func (h holdings) bytes() (total int) {
	for n := range h {
		total += n.size + int(n.encoded.Load())
	}
	return total
}

// NewBus limits the clients that have subscriptions, and the subscriptions of each.
func NewBus(maxClients, maxPerClient int) *Bus {
	return &Bus{maxClients: maxClients, maxPerClient: maxPerClient, waiting: holdings{}, parting: holdings{}, readers: make(map[*Client]*news)}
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
	b.serial++
	n.serial = b.serial
	for _, c := range b.clients {
		c.offer(n)
	}
	if n.size > 0 {
		b.shed()
	}
}

// shed drops clients until what waits is within the budget. It needs mu.
func (b *Bus) shed() {
	for len(b.waiting) > sparedBlocks && b.waiting.bytes() > MaxQueuedBytes {
		oldest := slices.MinFunc(slices.Collect(maps.Keys(b.waiting)), func(x, y *news) int { return cmp.Compare(x.serial, y.serial) })
		for _, c := range slices.AppendSeq(slices.Clone(b.clients), maps.Keys(b.readers)) {
			if b.readers[c] == oldest || slices.ContainsFunc(c.queue, func(e entry) bool { return e.news == oldest }) {
				c.drop()
			}
		}
	}
}

// setSubscriptions replaces a client's list, which queued entries may share. It needs mu.
func (b *Bus) setSubscriptions(c *Client, subs []*Subscription) error {
	switch {
	case len(subs) > b.maxPerClient:
		return fmt.Errorf("max_subscriptions_per_client %d reached", b.maxPerClient)
	case len(subs) == 0:
		c.clearQueue()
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
