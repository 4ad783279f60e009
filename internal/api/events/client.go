package events

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/comet"
)

// Subscription is one query of a client.
type Subscription struct {
	Query string // as it was given
	ID    []byte // the client's name for it

	parsed     *query.Query
	conditions []comet.Condition
	kind       string // the tm.event that it asks for, if any
	ended      atomic.Bool
}

// Active reports whether the client still wants its events.
func (s *Subscription) Active() bool { return !s.ended.Load() }

func (s *Subscription) wants(kind string) bool { return s.kind == "" || s.kind == kind }

// Client gets the events of its subscriptions in the order of publication.
type Client struct {
	bus     *Bus
	wake    chan struct{}
	slow    atomic.Bool
	evicted chan struct{}

	subs  []*Subscription // never changed in place
	queue []entry
}

// entry is news with the subscriptions that there were when it came.
type entry struct {
	news *news
	subs []*Subscription
}

// NewClient returns a client with no subscriptions. UnsubscribeAll releases it.
func (b *Bus) NewClient() *Client {
	return &Client{bus: b, wake: make(chan struct{}, 1), evicted: make(chan struct{})}
}

// Evicted is closed if the client was dropped and there is no room for the event
// that it is being sent. The caller of Run must then make deliver return.
func (c *Client) Evicted() <-chan struct{} { return c.evicted }

// Subscribe adds a query. It keeps id.
func (c *Client) Subscribe(text string, id []byte) error {
	parsed, err := parse(text)
	if err != nil {
		return err
	}
	sub := &Subscription{Query: text, ID: id, parsed: parsed, conditions: comet.Conditions(parsed)}
	for _, cond := range sub.conditions {
		if cond.Tag == types.EventTypeKey && cond.Op == syntax.TEq {
			sub.kind = cond.Arg.Value()
		}
	}
	c.bus.mu.Lock()
	defer c.bus.mu.Unlock()
	if c.find(parsed) >= 0 {
		return ErrAlreadySubscribed
	}
	return c.bus.setSubscriptions(c, append(slices.Clip(c.subs), sub))
}

// Unsubscribe ends the subscription with this query, however it is spaced.
func (c *Client) Unsubscribe(text string) error {
	parsed, err := parse(text)
	if err != nil {
		return err
	}
	c.bus.mu.Lock()
	defer c.bus.mu.Unlock()
	i := c.find(parsed)
	if i < 0 {
		return ErrNotSubscribed
	}
	c.subs[i].ended.Store(true)
	return c.bus.setSubscriptions(c, slices.Concat(c.subs[:i], c.subs[i+1:]))
}

// UnsubscribeAll ends every subscription and returns them. The client may subscribe again.
func (c *Client) UnsubscribeAll() []*Subscription {
	c.bus.mu.Lock()
	defer c.bus.mu.Unlock()
	subs := c.subs
	for _, sub := range subs {
		sub.ended.Store(true)
	}
	_ = c.bus.setSubscriptions(c, nil) // none is within every limit
	return subs
}

func parse(text string) (*query.Query, error) {
	parsed, err := comet.ParseQuery(text)
	if err != nil {
		return nil, fmt.Errorf("failed to parse query: %w", err)
	}
	return parsed, nil
}

func (c *Client) find(q *query.Query) int {
	return slices.IndexFunc(c.subs, func(s *Subscription) bool { return s.parsed.String() == q.String() })
}

// offer needs the bus's lock.
func (c *Client) offer(n *news) {
	wanted := func(s *Subscription) bool { return slices.ContainsFunc(n.kinds, s.wants) }
	switch {
	case c.slow.Load() || !slices.ContainsFunc(c.subs, wanted):
		return
	case len(c.queue) == MaxQueued:
		c.drop()
	default:
		c.queue = append(c.queue, entry{n, c.subs})
		c.bus.waiting.add(n)
		c.rouse()
	}
}

func (c *Client) rouse() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// clearQueue needs the bus's lock.
func (c *Client) clearQueue() {
	for _, e := range c.queue {
		c.bus.waiting.remove(e.news)
	}
	c.queue = nil
}

// drop lets the client finish its event if there is room, so that it can then be told why. It needs the bus's lock.
func (c *Client) drop() {
	if c.slow.Swap(true) {
		return
	}
	c.clearQueue()
	c.rouse()
	b := c.bus
	n := b.readers[c]
	if n == nil {
		return
	}
	b.waiting.remove(n)
	if b.parting.add(n); b.parting[n] == 1 && len(b.parting) > 1 && b.parting.bytes() > maxPartingBytes {
		b.parting.remove(n)
		delete(b.readers, c)
		close(c.evicted)
	}
}

// next takes an entry, which is held until finish.
func (c *Client) next() (e entry, ok bool) {
	c.bus.mu.Lock()
	defer c.bus.mu.Unlock()
	if len(c.queue) == 0 {
		return e, false
	}
	e, c.queue[0] = c.queue[0], entry{}
	c.queue, c.bus.readers[c] = c.queue[1:], e.news
	return e, true
}

func (c *Client) finish(n *news) {
	b := c.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.readers[c] == nil: // evicted
	case c.slow.Load():
		b.parting.remove(n)
	default:
		b.waiting.remove(n)
	}
	delete(b.readers, c)
	if n.encoded.Load() > 1<<20 {
		b.shed() // its JSON stays for those who are behind
	}
}

// Run calls deliver for each match, one at a time. It returns deliver's error,
// ErrSlow once an event has been lost, or the cause of the end of ctx.
func (c *Client) Run(ctx context.Context, deliver func(*Subscription, Message) error) error {
	for {
		if err := c.interruption(ctx); err != nil {
			return err
		}
		if e, ok := c.next(); !ok {
			select {
			case <-c.wake:
			case <-ctx.Done():
			}
		} else if err := c.deliverAll(ctx, e, deliver); err != nil {
			return err
		}
	}
}

func (c *Client) interruption(ctx context.Context) error {
	if c.slow.Load() {
		return ErrSlow
	}
	return context.Cause(ctx)
}

func (c *Client) deliverAll(ctx context.Context, e entry, deliver func(*Subscription, Message) error) error {
	defer c.finish(e.news)
	wanted := func(kind string) bool {
		return slices.ContainsFunc(e.subs, func(s *Subscription) bool { return s.wants(kind) })
	}
	for event := range e.news.events(wanted) {
		for _, sub := range e.subs {
			if !sub.Active() || !event.matches(sub) {
				continue
			}
			message, err := event.message()
			if err == nil {
				err = c.interruption(ctx)
			}
			if err == nil {
				err = deliver(sub, message)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
