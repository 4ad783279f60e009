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

	parsed *query.Query
	kind   string             // the tm.event that it asks for, if any
	equals []syntax.Condition // its other comparisons with text
	ended  atomic.Bool
}

// Active reports whether the client still wants its events.
func (s *Subscription) Active() bool { return !s.ended.Load() }

func (s *Subscription) wants(kind string) bool { return s.kind == "" || s.kind == kind }

// Client gets the events of its subscriptions in the order of publication.
type Client struct {
	bus  *Bus
	wake chan struct{}
	slow atomic.Bool

	subs   []*Subscription // never changed in place
	queue  []entry
	queued int // bytes
}

// entry is news with the subscriptions that there were when it came.
type entry struct {
	news *news
	subs []*Subscription
}

// NewClient returns a client with no subscriptions. UnsubscribeAll releases it.
func (b *Bus) NewClient() *Client { return &Client{bus: b, wake: make(chan struct{}, 1)} }

// Subscribe adds a query. It keeps id.
func (c *Client) Subscribe(text string, id []byte) error {
	parsed, err := parse(text)
	if err != nil {
		return err
	}
	sub := &Subscription{Query: text, ID: id, parsed: parsed}
	for _, cond := range parsed.Syntax() {
		switch {
		case cond.Op != syntax.TEq || cond.Arg.Type != syntax.TString || cond.Arg.Value() == "":
		case cond.Tag == types.EventTypeKey:
			sub.kind = cond.Arg.Value()
		default:
			sub.equals = append(sub.equals, cond)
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
	c.queue, c.queued = nil, 0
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
	case len(c.queue) == MaxQueued || c.queued > 0 && n.size > 0 && c.queued+n.size > MaxQueuedBytes:
		c.slow.Store(true)
		c.queue, c.queued = nil, 0
	default:
		c.queue, c.queued = append(c.queue, entry{n, c.subs}), c.queued+n.size
	}
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Client) next() (e entry, ok bool) {
	c.bus.mu.Lock()
	defer c.bus.mu.Unlock()
	if len(c.queue) == 0 {
		return e, false
	}
	e, c.queue[0] = c.queue[0], entry{}
	c.queue, c.queued = c.queue[1:], c.queued-e.news.size
	return e, true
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
