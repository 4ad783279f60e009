package host

// The libraries keep a little for every identity that has ever connected. Each
// type here makes them let one such thing go; heap_test.go measures the result.

import (
	"context"
	"maps"
	"slices"
	"sync"
	"weak"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/event"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
)

type certifiedPeerstore interface {
	peerstore.Peerstore
	peerstore.CertifiedAddrBook
}

// expiringPeerstore stores a departed peer's addresses afresh. The address book
// neither collects nor counts an entry that was once a connected peer's.
type expiringPeerstore struct{ certifiedPeerstore }

// RemovePeer is called by libp2p a minute or so after p has left.
func (s expiringPeerstore) RemovePeer(p peer.ID) {
	addrs := s.Addrs(p)
	s.certifiedPeerstore.RemovePeer(p)
	s.ClearAddrs(p)
	s.AddAddrs(p, addrs[:min(len(addrs), maxAddrsPerPeer)], peerstore.RecentlyConnectedAddrTTL)
}

// recordlessHost keeps signed peer records from GossipSub's own address book,
// which has the same fault and serves only the peer exchange that we turn off.
type recordlessHost struct{ libp2phost.Host }

func (h recordlessHost) EventBus() event.Bus { return recordlessBus{h.Host.EventBus()} }

type recordlessBus struct{ event.Bus }

// Subscribe knows the address book as the one subscriber that asks for changes of connectedness.
func (b recordlessBus) Subscribe(kinds any, options ...event.SubscriptionOpt) (event.Subscription, error) {
	list, _ := kinds.([]any)
	if slices.ContainsFunc(list, func(kind any) bool { _, ok := kind.(*event.EvtPeerConnectednessChanged); return ok }) {
		kinds = new(event.EvtPeerConnectednessChanged)
	}
	return b.Bus.Subscribe(kinds, options...)
}

// senders has GossipSub drop its note of a departed peer's extensions, which it
// makes for every sender but drops only for those that speak version 1.3.
// It is used on GossipSub's event loop only.
type senders struct {
	router  *pubsub.GossipSubRouter
	network network.Network
	known   map[peer.ID]bool
}

func (s senders) heard(from peer.ID) {
	if s.known[from] {
		return
	}
	for p := range s.known {
		if s.network.Connectedness(p) == network.NotConnected {
			s.router.OnClosedIncomingStream(p, pubsub.GossipSubID_v13)
			delete(s.known, p)
		}
	}
	s.known[from] = true
}

// weakContext ends with its parent, but does not keep its children from being
// collected. GossipSub derives one for each stream, and never cancels it.
type weakContext struct {
	context.Context

	mu       sync.Mutex
	children map[weak.Pointer[func()]]bool
	pruneAt  int
}

func newWeakContext(parent context.Context) *weakContext {
	c := &weakContext{Context: parent, children: make(map[weak.Pointer[func()]]bool)}
	context.AfterFunc(parent, func() {
		c.mu.Lock()
		children := c.children
		c.children = nil
		c.mu.Unlock()
		for child := range children {
			if cancel := child.Value(); cancel != nil {
				(*cancel)()
			}
		}
	})
	return c
}

// Value hides the parent, to which package context would otherwise attach a child directly.
func (*weakContext) Value(any) any { return nil }

// AfterFunc is how package context attaches a child. The child holds stop, and
// stop holds cancel, so cancel lives exactly as long as the child.
func (c *weakContext) AfterFunc(cancel func()) (stop func() bool) {
	held := &cancel
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.children == nil {
		return context.AfterFunc(c.Context, cancel)
	}
	if len(c.children) >= c.pruneAt {
		maps.DeleteFunc(c.children, func(child weak.Pointer[func()], _ bool) bool { return child.Value() == nil })
		c.pruneAt = 2 * len(c.children)
	}
	c.children[weak.Make(held)] = true
	return func() bool {
		child := weak.Make(held)
		c.mu.Lock()
		defer c.mu.Unlock()
		waiting := c.children[child]
		delete(c.children, child)
		return waiting
	}
}
