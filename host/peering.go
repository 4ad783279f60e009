package host

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
)

const (
	dialTimeout = 10 * time.Second

	// The wait between searches doubles while the number of peers stays the same.
	firstSearchWait = 100 * time.Millisecond
	maxSearchWait   = time.Minute
	searchWidth     = 3 // neighbours asked at a time

	// visitTime lets a peer that we have no room for ask for other addresses.
	visitTime = 5 * time.Second

	firstWarning = 3 * time.Second
	warningEvery = 15 * time.Second
)

// peering decides whom to dial, ask and drop. One goroutine owns its state,
// and sleeps until a peer comes or goes, a task ends or something is due.
type peering struct {
	*Host
	book book

	tasks    sync.WaitGroup
	finished chan func() // what a task leaves for the owner to do
	dials    int         // in flight
	asking   map[peer.ID]bool
	dropping map[peer.ID]bool

	now, wake time.Time // of this step and the next

	servers    int // DHT servers among the neighbours at the last step
	searchWait time.Duration
	nextSearch time.Time

	nextWarning time.Time // zero while we have a peer
	warned      bool
	lastError   error // of a dial to a configured peer
}

func newPeering(h *Host) *peering {
	p := &peering{
		Host:     h,
		book:     make(book),
		finished: make(chan func()),
		asking:   make(map[peer.ID]bool),
		dropping: make(map[peer.ID]bool),
	}
	p.configure(h.cfg.Bootstrap, bootstrap)
	p.configure(h.cfg.Persistent, persistent)
	return p
}

func (p *peering) configure(peers []peer.AddrInfo, s standing) {
	for _, info := range peers {
		// All nodes of a network may be given the same list.
		if info.ID != p.ID() {
			p.book.add(info, s)
			// Permanent addresses are stored even when the peerstore is full.
			p.libp2p.Peerstore().AddAddrs(info.ID, info.Addrs, peerstore.PermanentAddrTTL)
		}
	}
}

func (p *peering) run(ctx context.Context) error {
	defer p.tasks.Wait()
	changes, err := p.libp2p.EventBus().Subscribe([]any{
		new(event.EvtPeerConnectednessChanged),
		new(event.EvtPeerIdentificationCompleted),
	}, eventbus.BufSize(256))
	if err != nil {
		return fmt.Errorf("watch for peers: %w", err)
	}
	defer changes.Close()

	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-changes.Out():
			for range len(changes.Out()) {
				<-changes.Out()
			}
		case finish := <-p.finished:
			finish()
		case <-timer.C:
		}
		p.step(ctx)
		timer.Reset(time.Until(p.wake))
	}
}

func (p *peering) step(ctx context.Context) {
	p.now = time.Now()
	p.wake = p.now.Add(maxSearchWait)
	all := p.neighbours()
	short := shortfall(all, p.cfg.TargetPeers)
	p.dialAbsent(ctx, all, short)
	if p.dht != nil {
		p.search(ctx, p.syncRoutingTable(all), short)
	}
	p.dropSurplus(ctx, all)
	p.warnIfAlone(all)
}

// due reports whether t has come, and otherwise has a step run at t.
func (p *peering) due(t time.Time) bool {
	if t.After(p.now) && t.Before(p.wake) {
		p.wake = t
	}
	return !t.After(p.now)
}

// spawn runs task on a goroutine of its own, and what it returns on the owner's.
func (p *peering) spawn(ctx context.Context, task func() (finish func())) {
	p.tasks.Go(func() {
		select {
		case p.finished <- task():
		case <-ctx.Done():
		}
	})
}

func (p *peering) dialAbsent(ctx context.Context, all []neighbour, short int) {
	connected := make(map[peer.ID]bool, len(all))
	for _, n := range all {
		connected[n.id] = true
		if c := p.book[n.id]; n.onChain && (p.dht != nil || c != nil) {
			p.book.connected(n.id, credibleAddrs(p.libp2p.Peerstore().Addrs(n.id), n.addr), n.since)
		}
	}
	absent := p.book.absent(connected, p.now)
	// Those that have failed us least get the free places.
	slices.SortStableFunc(absent, func(a, b *contact) int { return cmp.Compare(a.dials, b.dials) })
	for _, c := range absent {
		if c.wanted(short, p.dials) && p.due(c.notUntil) && p.due(p.gate.bannedUntil(c.ID)) {
			p.dial(ctx, c)
		}
	}
}

func (p *peering) dial(ctx context.Context, c *contact) {
	info, configured := c.AddrInfo, c.configured()
	c.dialling = true
	if !configured {
		p.dials++
	}
	p.spawn(ctx, func() func() {
		err := p.connect(ctx, info)
		return func() {
			c.dialled(time.Now(), err == nil)
			if !configured {
				p.dials--
			} else if err != nil {
				p.lastError = err
			}
			if err != nil {
				p.logger.Debug("dial failed", "peer", info.ID, "err", err)
			}
		}
	})
}

// connect returns once the peer is identified.
func (h *Host) connect(ctx context.Context, info peer.AddrInfo) error {
	// This skips libp2p's backoff, which starts at five seconds. We have our own.
	ctx, cancel := context.WithTimeout(network.WithForceDirectDial(ctx, "own backoff"), dialTimeout)
	defer cancel()
	return h.libp2p.Connect(ctx, info)
}

func (p *peering) search(ctx context.Context, servers []neighbour, short int) {
	if len(servers) != p.servers {
		p.servers = len(servers)
		p.nextSearch = p.nextSearch.Add(firstSearchWait - p.searchWait)
		p.searchWait = firstSearchWait
	}
	if short == 0 || len(servers) == 0 || !p.due(p.nextSearch) {
		return
	}
	p.searchWait = min(2*p.searchWait, maxSearchWait)
	p.nextSearch = p.now.Add(p.searchWait)
	p.due(p.nextSearch)

	servers = slices.DeleteFunc(servers, func(n neighbour) bool { return p.asking[n.id] })
	rand.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	for _, n := range servers[:min(len(servers), searchWidth)] {
		p.asking[n.id] = true
		p.spawn(ctx, func() func() {
			found, err := p.askForPeers(ctx, n)
			return func() {
				delete(p.asking, n.id)
				if err != nil {
					p.logger.Debug("asking for peers failed", "peer", n.id, "err", err)
				}
				for _, info := range found {
					p.book.add(info, hearsay)
				}
			}
		})
	}
}

func (p *peering) dropSurplus(ctx context.Context, all []neighbour) {
	for _, n := range surplus(all, p.cfg.keptPeers()) {
		if p.dropping[n.id] || !p.due(n.since.Add(visitTime)) {
			continue
		}
		p.logger.Debug("dropping a peer for lack of room", "peer", n.id)
		p.dropping[n.id] = true
		p.spawn(ctx, func() func() {
			p.hangUp(n.id)
			return func() { delete(p.dropping, n.id) }
		})
	}
}

// warnIfAlone keeps warning while peers are configured and we have none.
func (p *peering) warnIfAlone(all []neighbour) {
	if p.nextWarning.IsZero() {
		p.nextWarning = p.now.Add(firstWarning)
	}
	for _, n := range all {
		// A peer that drops us at once, time after time, must not silence the warning.
		if n.onChain && p.due(n.since.Add(time.Second)) {
			if p.warned {
				p.logger.Info("reached a peer", "peer", n.id)
			}
			p.nextWarning, p.warned, p.lastError = time.Time{}, false, nil
			return
		}
	}
	var configured int
	for _, c := range p.book {
		if c.configured() {
			configured++
		}
	}
	if configured == 0 || !p.due(p.nextWarning) {
		return
	}
	if slices.ContainsFunc(all, func(n neighbour) bool { return n.onChain }) {
		return // it will have stayed or gone within a second
	}
	p.logger.Warn("no peer is reachable; check the bootstrap and persistent addresses",
		"configured", configured, "err", p.whyAlone(all))
	p.nextWarning, p.warned = p.now.Add(warningEvery), true
	p.due(p.nextWarning)
}

func (p *peering) whyAlone(all []neighbour) string {
	for _, n := range all {
		if c := p.book[n.id]; c != nil && c.configured() {
			return fmt.Sprintf("peer %s answers at %s, but is not on chain %q", n.id, n.addr, p.cfg.ChainID)
		}
	}
	if p.lastError != nil {
		return p.lastError.Error()
	}
	return "no dial has been answered, or each connection was closed at once"
}
