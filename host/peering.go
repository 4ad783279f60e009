package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	madns "github.com/multiformats/go-multiaddr-dns"
)

const (
	dialTimeout = 10 * time.Second

	// visitTime lets a peer that we have no room for ask for other addresses.
	visitTime = 5 * time.Second

	firstWarning = 3 * time.Second
	warningEvery = 15 * time.Second
)

// peering decides whom to dial, ask and drop. One goroutine owns its state,
// and sleeps until a peer comes or goes, a task ends or something is due.
type peering struct {
	*Host
	book  book
	lists []*peerList
	file  peersFile
	nat   traversal

	recognised map[peer.ID]peer.ID // by fingerprint: this host, and the configured peers that have shown their keys
	recallWait time.Duration
	nextRecall time.Time

	lostDials int // in flight
	tasks     *tasks
	dials     int // in flight, to peers that are neither configured nor lost
	asking    map[peer.ID]bool
	dropping  map[peer.ID]bool

	now, wake time.Time // of this step and the next

	servers    int // DHT servers among the neighbours at the last step
	searches   int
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
		tasks:    newTasks(),
		asking:   make(map[peer.ID]bool),
		dropping: make(map[peer.ID]bool),

		recognised: map[peer.ID]peer.ID{fingerprintOf(h.ID()): h.ID()},
	}
	p.lists = slices.Concat(peerLists(h.cfg.Bootstrap, bootstrap), peerLists(h.cfg.Persistent, persistent))
	p.configure()
	p.loadPeers()
	return p
}

func (p *peering) run(ctx context.Context) error {
	defer p.saveAtExit()
	defer p.tasks.Wait()
	defer p.serveAsRelay(false)
	changes, err := p.libp2p.EventBus().Subscribe([]any{
		new(event.EvtPeerConnectednessChanged),
		new(event.EvtPeerIdentificationCompleted),
		new(event.EvtPeerProtocolsUpdated),
		new(event.EvtLocalAddressesUpdated),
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
		case finish := <-p.tasks.finished:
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
	p.recallKnown(short)
	p.note(all)
	p.dialAbsent(ctx, all, short)
	p.resolveLists(ctx)
	if p.cfg.NAT {
		p.traverse(ctx, all)
	}
	if p.dht != nil {
		p.search(ctx, p.syncRoutingTable(all), short)
	}
	p.saveIfDue(ctx)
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

// note brings the book up to date with the peers that are connected.
func (p *peering) note(all []neighbour) {
	for _, n := range all {
		p.recognise(n.id)
		if n.member && p.dht != nil {
			p.book.add(peer.AddrInfo{ID: n.id, Addrs: credibleAddrs(p.libp2p.Peerstore().Addrs(n.id), n.addr)}, met)
		}
		c := p.book[n.id]
		if c != nil && (n.member || n.server) {
			c.since = n.since
		}
		if c != nil && n.member {
			c.seen, c.failed, c.linked = p.now, false, !p.cfg.Seed
		}
	}
}

func (p *peering) dialAbsent(ctx context.Context, all []neighbour, short int) {
	connected := make(map[peer.ID]bool, len(all))
	for _, n := range all {
		connected[n.id] = true
	}
	absent := p.book.absent(connected, p.now)
	ready := func(c *contact) bool {
		return !c.dialling && p.due(c.notUntil) && p.due(p.gate.bannedUntil(c.ID))
	}
	// Lost peers take turns.
	slices.SortStableFunc(absent, func(a, b *contact) int { return a.notUntil.Compare(b.notUntil) })
	for _, c := range absent {
		if c.lost() && p.lostDials < maxLostDials && ready(c) {
			p.dial(ctx, c)
		}
	}
	absent = slices.DeleteFunc(absent, (*contact).lost)
	// Broken links come first, so that they count towards the shortfall.
	for _, c := range absent {
		if c.wanted(0, 0) && ready(c) {
			p.dial(ctx, c)
		}
	}
	// Those that have failed us least get the free places.
	slices.SortStableFunc(absent, func(a, b *contact) int { return cmp.Compare(a.dials, b.dials) })
	if p.dht != nil && !p.cfg.DHTClient {
		p.fillBuckets(ctx, all, absent, ready)
	}
	for _, c := range absent {
		if (c.wanted(short, p.dials) || p.needsRecheck(c)) && ready(c) {
			p.dial(ctx, c)
		}
	}
}

func (p *peering) dial(ctx context.Context, c *contact) {
	info, configured, recheck := c.AddrInfo, c.configured(), p.needsRecheck(c)
	underWay := &p.dials
	if c.lost() {
		underWay = &p.lostDials
	}
	c.dialling = true
	if configured {
		// Permanent addresses are stored even when the peerstore is full.
		p.libp2p.Peerstore().AddAddrs(info.ID, info.Addrs, peerstore.PermanentAddrTTL)
	} else {
		*underWay++
	}
	p.tasks.spawn(ctx, func() func() {
		err := p.connect(ctx, info)
		return func() {
			c.dialled(time.Now(), err == nil)
			if isFingerprint(info.ID) {
				err = p.judgeHandshake(c, err)
			}
			if recheck && err == nil {
				c.seen, c.dials = time.Now(), 0
			}
			if !configured {
				*underWay--
			} else if err != nil {
				p.lastError = err
				p.doubtLists(info.ID)
			}
			if err != nil {
				p.logger.Debug("dial failed", "peer", asWritten(info.ID), "err", err)
			}
		}
	})
}

// connect returns once the peer is identified.
func (h *Host) connect(ctx context.Context, info peer.AddrInfo) error {
	// libp2p's backoff starts at five seconds, and we have our own. A forced dial
	// would skip it too, but panics if the host closes at the wrong moment.
	if s, ok := h.libp2p.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(info.ID)
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	err := h.libp2p.Connect(ctx, info)
	h.warnIfClockIsOff(err)
	if errors.Is(err, swarm.ErrNoGoodAddresses) && slices.ContainsFunc(info.Addrs, madns.Matches) {
		return fmt.Errorf("DNS gave no usable address for %v: %w", info.Addrs, err)
	}
	return err
}

func (p *peering) dropSurplus(ctx context.Context, all []neighbour) {
	for _, n := range surplus(all, p.cfg.keptPeers()) {
		if p.dropping[n.id] || !p.due(n.since.Add(visitTime)) {
			continue
		}
		p.logger.Debug("dropping a peer for lack of room", "peer", n.id)
		p.dropping[n.id] = true
		p.tasks.spawn(ctx, func() func() {
			p.hangUp(n.id)
			return func() {
				delete(p.dropping, n.id)
				if c := p.book[n.id]; c != nil {
					c.linked = false
				}
			}
		})
	}
}

// warnIfAlone keeps warning while peers are configured and we have none.
func (p *peering) warnIfAlone(all []neighbour) {
	company := func(n neighbour) bool { return n.member || n.server && p.cfg.Seed }
	if p.nextWarning.IsZero() {
		p.nextWarning = p.now.Add(firstWarning)
	}
	for _, n := range all {
		// A peer that drops us at once, time after time, must not silence the warning.
		if company(n) && p.due(n.since.Add(time.Second)) {
			if p.warned {
				p.logger.Info("reached a peer", "peer", n.id)
			}
			p.nextWarning, p.warned, p.lastError = time.Time{}, false, nil
			p.solitude.Store(nil)
			return
		}
	}
	configured := len(p.lists) + len(p.cfg.Known)
	for _, c := range p.book {
		if c.configured() {
			configured++
		}
	}
	if configured+p.file.loaded == 0 || !p.due(p.nextWarning) {
		return
	}
	if slices.ContainsFunc(all, company) {
		return // it will have stayed or gone within a second
	}
	why := p.whyAlone(all)
	p.solitude.Store(&why)
	p.logger.Warn("no peer is reachable; check the bootstrap and persistent addresses", "configured", configured, "err", why)
	p.nextWarning, p.warned = p.now.Add(warningEvery), true
	p.due(p.nextWarning)
}

func (p *peering) whyAlone(all []neighbour) string {
	if refusal := p.refusals.recent(); refusal != "" {
		return refusal
	}
	for _, n := range all {
		if n.server {
			return fmt.Sprintf("peer %s serves only discovery, and has told of no node that answers", n.id)
		}
		if c := p.book[n.id]; c != nil && c.configured() && p.isIdentified(n.id) {
			return fmt.Sprintf("peer %s answers at %s, but is not on chain %q", n.id, n.addr, p.cfg.ChainID)
		}
	}
	if p.lastError != nil && p.cfg.PSK != nil {
		return p.lastError.Error() + " (a peer with another pre-shared key, or none, fails the handshake)"
	}
	if p.lastError != nil {
		return p.lastError.Error()
	}
	return "no dial has been answered, or each connection was closed at once"
}
