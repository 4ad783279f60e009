package protocols

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// reopenInterval paces new sessions to peers that are still connected. The
	// waits below are counted in it, so that a pause of this process is not held against a peer.
	reopenInterval = 500 * time.Millisecond
	// sessionPatience is how long a peer that speaks the protocol may be connected without a session.
	sessionPatience = int(6 * time.Second / reopenInterval)
	// A peer that has not told of the protocol is asked all the same, since libp2p
	// may lose that news. The wait between tries doubles up to maxGuessWait.
	maxGuessWait = int(32 * time.Second / reopenInterval)
)

var (
	errPanic = errors.New("panic while serving the peer")
	// errUnresponsive ends a session, and its connection, without a ban.
	errUnresponsive = errors.New("peer is not reading")
)

// opens reports whether a opens the streams to b. Exactly one side does, so
// two sessions never cross.
func opens(a, b peer.ID) bool { return a < b }

// session greets a peer, calls greeted, and serves it. It returns why it ended.
type session func(ctx context.Context, greeted func()) error

// sessionKeeper keeps one session of a protocol with every connected peer that
// speaks it. The host sees to it that the connections are alive.
type sessionKeeper struct {
	net      Network
	protocol string
	logger   *slog.Logger
	open     func(peer.ID) session // for a peer to which we open the streams

	arrivals chan arrival
	stopped  chan struct{}

	// Owned by run.
	seats   map[peer.ID]*seat // of the connected peers, and of sessions that are ending
	running sync.WaitGroup
}

// arrival is a session that a peer has opened.
type arrival struct {
	from peer.ID
	session
}

// seat is a peer's place with a keeper.
type seat struct {
	cancel  context.CancelFunc // of the latest session; nil before the first
	done    chan struct{}
	greeted atomic.Bool // a session has got that far, and may have ended since the last tick

	vacantFor          int // ticks
	guessIn, guessWait int
}

func (s *seat) isTaken() bool {
	select {
	case <-s.done:
		return false
	default:
		return s.done != nil
	}
}

func newSessionKeeper(net Network, protocol string, logger *slog.Logger, open func(peer.ID) session) *sessionKeeper {
	return &sessionKeeper{
		net: net, protocol: protocol, logger: logger, open: open,
		arrivals: make(chan arrival), stopped: make(chan struct{}), seats: map[peer.ID]*seat{},
	}
}

// admit has a session run in place of the peer's current one. It reports false if the keeper has stopped.
func (k *sessionKeeper) admit(from peer.ID, s session) bool {
	select {
	case k.arrivals <- arrival{from, s}:
		return true
	case <-k.stopped:
		return false
	}
}

// run returns once ctx has ended and all sessions are closed.
func (k *sessionKeeper) run(ctx context.Context) error {
	defer k.running.Wait()
	defer close(k.stopped)
	identified, err := k.net.Libp2p().EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	defer identified.Close()
	ticker := time.NewTicker(reopenInterval)
	defer ticker.Stop()

	for k.openMissing(ctx); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-identified.Out():
			k.openMissing(ctx)
		case <-ticker.C:
			k.tick()
			k.openMissing(ctx)
		case a := <-k.arrivals:
			k.start(ctx, a.from, a.session)
		}
	}
}

func (k *sessionKeeper) seat(id peer.ID) *seat {
	if k.seats[id] == nil {
		k.seats[id] = &seat{guessIn: 2, guessWait: 2}
	}
	return k.seats[id]
}

// isConnected is false for a relayed connection, which cannot carry a session.
func (k *sessionKeeper) isConnected(id peer.ID) bool {
	return k.net.Libp2p().Network().Connectedness(id) == network.Connected
}

func (k *sessionKeeper) isSpokenBy(id peer.ID) bool {
	spoken, _ := k.net.Libp2p().Peerstore().FirstSupportedProtocol(id, k.net.ProtocolID(k.protocol))
	return spoken != ""
}

// tick drops the connections that should have had a session by now. Either side
// does, since each may be the only one to know.
func (k *sessionKeeper) tick() {
	maps.DeleteFunc(k.seats, func(id peer.ID, s *seat) bool { return !s.isTaken() && !k.isConnected(id) })
	for id, s := range k.seats {
		s.guessIn--
		if s.vacantFor++; s.greeted.Load() || !k.isSpokenBy(id) {
			s.vacantFor = 0
		}
		if !s.isTaken() {
			s.greeted.Store(false)
		}
		if s.vacantFor == sessionPatience {
			s.vacantFor = 0
			k.running.Go(func() {
				k.net.Disconnect(id, fmt.Errorf("its connection has had no %s session for %v", k.protocol, time.Duration(sessionPatience)*reopenInterval))
			})
		}
	}
}

func (k *sessionKeeper) openMissing(ctx context.Context) {
	host := k.net.Libp2p()
	for _, id := range host.Network().Peers() {
		if !k.isConnected(id) {
			continue
		}
		switch s := k.seat(id); {
		case s.isTaken() || !opens(host.ID(), id):
		case k.isSpokenBy(id):
			k.start(ctx, id, k.open(id))
		case s.guessIn <= 0:
			s.guessIn, s.guessWait = s.guessWait, min(2*s.guessWait, maxGuessWait)
			k.start(ctx, id, k.open(id))
		}
	}
}

// start runs a session in place of the peer's current one, if it has one.
func (k *sessionKeeper) start(ctx context.Context, id peer.ID, run session) {
	ctx, cancel := context.WithCancel(ctx)
	s, done := k.seat(id), make(chan struct{})
	cancelPrevious, previous := s.cancel, s.done
	s.cancel, s.done = cancel, done
	k.running.Go(func() {
		defer close(done)
		defer cancel()
		if previous != nil {
			cancelPrevious()
			<-previous
		}
		k.settle(id, run(ctx, func() { s.greeted.Store(true) }))
	})
}

// settle makes a peer pay for the way that its session or stream ended.
func (k *sessionKeeper) settle(id peer.ID, err error) {
	switch {
	case errors.Is(err, ErrInvalid):
		k.net.Ban(id, err)
	case errors.Is(err, errUnresponsive), errors.Is(err, errPanic):
		k.net.Disconnect(id, err)
	case err != nil:
		k.logger.Debug("session ended", "protocol", k.protocol, "peer", id, "reason", err)
	}
}

// survive turns a panic into an error.
func survive(loop func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v\n%s", errPanic, r, debug.Stack())
		}
	}()
	return loop()
}
