package host

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/multiformats/go-multistream"
	"golang.org/x/time/rate"
)

// Waits are counted in beats, so that a pause of this process is not held against a peer.
const (
	beat = time.Second
	// identifyBeats outlasts libp2p's one try at identifying a peer, without which
	// GossipSub, blocksync and discovery never learn of it.
	identifyBeats = 6
	// A connection in use is closed when nothing has arrived for deadBeats. So once either
	// direction has been quiet for askBeats, it is asked for a greeting.
	askBeats   = 2
	deadBeats  = 6
	clockBeats = 60 // between readings of a peer's clock
	// rivalTimeout is how long a peer's old process has to answer once a new one has come.
	rivalTimeout = 1500 * time.Millisecond
	// doubleTerm is how long the loser of two such processes stays away.
	doubleTerm = 10 * time.Second

	repeatWarning = time.Minute
)

// link is a direct connection.
type link struct {
	network.Conn
	age          int // in beats
	isIdentified bool
	greets       bool // the first release and stock hosts do not, and may be quiet for any time
	isAsking     bool

	pulse             pulse
	unheard, unspoken int // beats since it changed

	greeting    *greeting // nil until the peer has given one
	clockOffset time.Duration
}

// linkKeeper closes the connections that cannot work, so that new ones take their
// place: those that were never identified, that have died, or that lead to a second
// process under one identity. One goroutine owns its state.
type linkKeeper struct {
	*Host
	links map[network.Conn]*link
	tasks *tasks

	doubleWarning rate.Sometimes
}

func (h *Host) startLinkKeeper() error {
	news, err := h.libp2p.EventBus().Subscribe([]any{
		new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerIdentificationFailed),
	}, eventbus.BufSize(256))
	if err != nil {
		return fmt.Errorf("watch the connections: %w", err)
	}
	h.libp2p.SetStreamHandler(greetingProtocol, h.serveGreeting)
	h.libp2p.Network().Notify(&network.NotifyBundle{DisconnectedF: h.noteClosed})
	k := &linkKeeper{Host: h, links: map[network.Conn]*link{}, tasks: newTasks(), doubleWarning: rate.Sometimes{Interval: repeatWarning}}
	h.calls.Go(func() { k.run(news) })
	return nil
}

func (k *linkKeeper) run(news event.Subscription) {
	defer k.tasks.Wait()
	defer news.Close()
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for {
		select {
		case <-k.ctx.Done():
			return
		case <-ticker.C:
			k.beat()
			k.sockets.review()
		case finish := <-k.tasks.finished:
			finish()
		case e := <-news.Out():
			k.noteIdentify(e)
		}
	}
}

func (k *linkKeeper) link(c network.Conn) *link {
	if k.links[c] == nil {
		k.links[c] = &link{Conn: c}
	}
	return k.links[c]
}

func (k *linkKeeper) noteIdentify(e any) {
	switch e := e.(type) {
	case event.EvtPeerIdentificationCompleted:
		if l := k.link(e.Conn); !l.isIdentified && !l.Stat().Limited {
			if l.isIdentified, l.greets = true, slices.Contains(e.Protocols, greetingProtocol); l.greets {
				k.ask(l)
			}
		}
	case event.EvtPeerIdentificationFailed:
		if errors.Is(e.Reason, multistream.ErrNotSupported[protocol.ID]{}) { // a client may do without
			for _, c := range k.libp2p.Network().ConnsToPeer(e.Peer) {
				k.link(c).isIdentified = !c.Stat().Limited
			}
		}
	}
}

func (k *linkKeeper) beat() {
	maps.DeleteFunc(k.links, func(c network.Conn, _ *link) bool { return c.IsClosed() })
	offsets := map[peer.ID]time.Duration{}
	for _, c := range k.libp2p.Network().Conns() {
		if c.Stat().Limited {
			continue
		}
		l := k.link(c)
		isInUse := k.isInUse(l)
		k.check(l, isInUse)
		if l.greeting != nil && isInUse {
			offsets[c.RemotePeer()] = l.clockOffset
		}
	}
	k.clockOffset.Store(int64(agreedOffset(slices.Collect(maps.Values(offsets)))))
}

func (k *linkKeeper) check(l *link, isInUse bool) {
	now, hasPulse := pulseOf(l)
	isWatched := hasPulse && l.greets && isInUse
	if l.unheard++; !isWatched || now.received != l.pulse.received {
		l.unheard = 0
	}
	if l.unspoken++; !isWatched || now.sent != l.pulse.sent {
		l.unspoken = 0
	}
	l.age, l.pulse = l.age+1, now
	switch {
	case !l.isIdentified && l.age == identifyBeats:
		k.drop(l, "the peer did not say in time which protocols it speaks")
	case l.unheard == deadBeats:
		k.drop(l, "the peer has stopped answering")
	case max(l.unheard, l.unspoken) >= askBeats, isWatched && l.age%clockBeats == 0:
		k.ask(l)
	}
}

// isInUse reports whether a protocol of the chain waits on a connection. The others
// are left to the transports' own keep-alives.
func (k *linkKeeper) isInUse(l *link) bool {
	kad := k.ProtocolID("kad")
	return slices.ContainsFunc(l.GetStreams(), func(s network.Stream) bool {
		return s.Protocol() != kad && strings.HasPrefix(string(s.Protocol()), k.prefix)
	})
}

func (k *linkKeeper) drop(l *link, reason string) {
	k.logParting(l.RemotePeer(), fmt.Sprintf("%s at %s", reason, l.RemoteMultiaddr()))
	k.tasks.Go(func() { _ = l.Close() })
}

func (k *linkKeeper) ask(l *link) {
	if l.isAsking {
		return
	}
	l.isAsking = true
	k.tasks.spawn(k.ctx, func() func() {
		asked := time.Now()
		g, err := askGreeting(k.ctx, l.Conn, greetingTimeout)
		halfway := asked.Add(time.Since(asked) / 2)
		return func() {
			if l.isAsking = false; err != nil {
				return
			}
			isFirst := l.greeting == nil
			if l.greeting, l.clockOffset = &g, halfway.Sub(time.UnixMilli(g.UnixMilli)); isFirst {
				k.findRivals(l)
			}
		}
	})
}

// findRivals settles between a new connection and those to another process with its identity.
func (k *linkKeeper) findRivals(newcomer *link) {
	for _, c := range k.libp2p.Network().ConnsToPeer(newcomer.RemotePeer()) {
		old := k.link(c)
		if !old.isIdentified || old.greets && (old.greeting == nil || old.greeting.Instance == newcomer.greeting.Instance) {
			continue // one that has yet to greet will find its rivals then
		}
		k.tasks.spawn(k.ctx, func() func() {
			g, err := askGreeting(k.ctx, c, rivalTimeout)
			return func() {
				switch {
				case err != nil && !errors.Is(err, multistream.ErrNotSupported[string]{}):
					k.drop(old, "the peer has restarted")
				case g.Instance == newcomer.greeting.Instance:
				case g.IsVoting && !newcomer.greeting.IsVoting:
					k.prefer(old, newcomer)
				default:
					k.prefer(newcomer, old)
				}
			}
		})
	}
}

func (k *linkKeeper) prefer(kept, dropped *link) {
	k.doubleWarning.Do(func() {
		k.logger.Warn("two nodes use one identity; each needs a node_key.json of its own",
			"peer", kept.RemotePeer(), "kept", kept.RemoteMultiaddr(), "dropped", dropped.RemoteMultiaddr())
	})
	k.tasks.Go(func() { _ = dropped.CloseWithError(network.ConnErrorCode(refusedAsDouble)) })
}

// agreedOffset is the median, and of two in the middle the one nearer to 0.
func agreedOffset(offsets []time.Duration) time.Duration {
	if len(offsets) == 0 {
		return 0
	}
	slices.Sort(offsets)
	low, high := offsets[(len(offsets)-1)/2], offsets[len(offsets)/2]
	return min(max(0, low), high)
}

// ClockOffset is how far this machine's clock is ahead of most peers' on the chain, as they tell it.
func (h *Host) ClockOffset() time.Duration { return time.Duration(h.clockOffset.Load()) }
