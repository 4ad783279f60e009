// Package host is a node's place in the libp2p network of one chain: its
// identity and transports, the search for peers, GossipSub topics, and the
// limits and bans that keep strangers from using up its resources.
//
// Register stream handlers and join topics between New and Run, so that peers
// learn of them as they connect.
package host

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	libp2phost "github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"
)

const versionSuffix = "/1.0.0"

var errClosed = errors.New("the host is closed")

// Host is a libp2p host on one chain. It is safe for concurrent use.
type Host struct {
	cfg    Config
	logger *slog.Logger
	prefix string // "/rowcast/<chain-id>/"

	libp2p libp2phost.Host
	dht    *dht.IpfsDHT   // nil if disabled
	pubsub *pubsub.PubSub // nil on a seed
	gate   *gate
	meter  *meter

	sockets *sockets

	clockWarning rate.Sometimes
	partings     *rate.Limiter
	instance     [16]byte
	refusals     refusals
	clockOffset  atomic.Int64
	solitude     atomic.Pointer[string]

	running atomic.Bool
	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	closing sync.Mutex     // orders calls.Add before calls.Wait
	calls   sync.WaitGroup // Run, the link keeper and topic validators
	close   func() error
}

// New returns a host that listens on every address in cfg.Listen, or an error
// that names the one it could not bind. It dials nobody until Run.
func New(cfg Config) (*Host, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	h := &Host{
		cfg:    cfg,
		logger: cfg.Logger,
		// Escaped, a chain ID can neither pass for another's path nor break
		// the line-based protocol negotiation.
		prefix: "/rowcast/" + url.PathEscape(cfg.ChainID) + "/",
		gate:   newGate(cfg),
		meter:  newMeter(cfg.OnTraffic),

		sockets:      newSockets(cfg.Logger),
		clockWarning: rate.Sometimes{Interval: warningEvery},
		partings:     rate.NewLimiter(rate.Every(warningEvery), cfg.TargetPeers),
	}
	h.refusals.loggedAt = map[refusal]time.Time{}
	_, _ = rand.Read(h.instance[:]) // it cannot fail
	var err error
	if h.libp2p, err = h.newLibp2p(); err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	h.gate.network = h.libp2p.Network()
	h.ctx, h.cancel = context.WithCancel(context.Background())
	h.close = sync.OnceValue(h.shutDown)
	if err := h.start(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func (h *Host) start() (err error) {
	if !h.cfg.DisableDHT {
		if h.dht, err = h.newDHT(); err != nil {
			return fmt.Errorf("start the DHT: %w", err)
		}
	}
	if !h.cfg.Seed {
		if h.pubsub, err = h.newGossipSub(); err != nil {
			return fmt.Errorf("start GossipSub: %w", err)
		}
	}
	if err := h.startLinkKeeper(); err != nil {
		return err
	}
	return listen(h.libp2p, h.cfg.Listen)
}

// Run finds peers and keeps the host connected to them. It returns nil when
// ctx ends or the host is closed, having saved the peers that it knows.
func (h *Host) Run(ctx context.Context) error {
	if !h.enter() {
		return nil
	}
	defer h.calls.Done()
	if !h.running.CompareAndSwap(false, true) {
		return errors.New("the host is already running")
	}
	defer h.running.Store(false)
	h.gate.isStarting.Store(false)

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(h.ctx, cancel)()
	return newPeering(h).run(ctx)
}

// Close drops every connection and frees the listen addresses. Once it has
// returned, Run has ended and no topic's validate function is running or will run.
func (h *Host) Close() error { return h.close() }

func (h *Host) shutDown() error {
	h.gate.isClosing.Store(true)
	h.closing.Lock()
	h.cancel()
	h.closing.Unlock()
	h.calls.Wait()

	var err error
	if h.dht != nil {
		err = h.dht.Close()
	}
	return errors.Join(err, h.libp2p.Close())
}

// enter makes Close wait for h.calls.Done. It fails if Close has begun.
func (h *Host) enter() bool {
	h.closing.Lock()
	defer h.closing.Unlock()
	if h.ctx.Err() != nil {
		return false
	}
	h.calls.Add(1)
	return true
}

// Libp2p returns the underlying host, which Close closes.
func (h *Host) Libp2p() libp2phost.Host { return h.libp2p }

// ID returns the host's peer ID.
func (h *Host) ID() peer.ID { return h.libp2p.ID() }

// Addrs returns the addresses at which the host can be dialled, each ending in /p2p/<ID>.
func (h *Host) Addrs() []multiaddr.Multiaddr {
	id := multiaddr.StringCast("/p2p/" + h.ID().String())
	var addrs []multiaddr.Multiaddr
	for _, addr := range h.libp2p.Addrs() {
		addrs = append(addrs, addr.Encapsulate(id))
	}
	return addrs
}

// WhyAlone is why the host reaches none of the peers that it knows of, or "".
func (h *Host) WhyAlone() string {
	why := h.refusals.recent()
	if known := h.solitude.Load(); why == "" && known != nil {
		why = *known
	}
	return strings.Join(strings.Fields(why), " ") // libp2p's errors have several lines
}

// ProtocolID returns /rowcast/<chain-id>/<name>/1.0.0, with the chain ID
// escaped as a segment of a URL's path.
func (h *Host) ProtocolID(name string) protocol.ID {
	return protocol.ID(h.prefix + name + versionSuffix)
}

// Handle serves the protocol ProtocolID(name). A panic in the handler is
// logged, and costs that peer its connection.
func (h *Host) Handle(name string, handler func(network.Stream)) {
	h.libp2p.SetStreamHandler(h.ProtocolID(name), func(s network.Stream) {
		defer h.survivePanic(s.Conn().RemotePeer(), name)
		handler(s)
	})
}

// survivePanic is deferred around code that works on a peer's input.
func (h *Host) survivePanic(p peer.ID, name string) {
	if cause := recover(); cause != nil {
		h.logger.Error("panic while serving a peer", "peer", p, "protocol", name, "panic", cause, "stack", string(debug.Stack()))
		h.Disconnect(p, fmt.Errorf("panic in %s: %v", name, cause))
	}
}

// Disconnect closes every connection to p, which may come back.
func (h *Host) Disconnect(p peer.ID, reason error) {
	h.logParting(p, fmt.Sprint(reason))
	h.hangUp(p)
}

// logParting keeps strangers, who can come and go at will, from filling the log.
func (h *Host) logParting(p peer.ID, reason string) {
	level := slog.LevelDebug
	if h.gate.protected(p) || h.partings.Allow() {
		level = slog.LevelInfo
	}
	h.logger.Log(h.ctx, level, "disconnecting peer", "peer", p, "reason", reason)
}

// otherGenesis marks the reason of a peer that is not lying, but set up wrongly.
type otherGenesis interface {
	error
	IsOtherGenesis()
}

// Ban disconnects p, and neither dials nor admits it for ten minutes. A persistent or
// private peer, which the node may depend on, is banned for thirty seconds, and one
// of another genesis for two.
func (h *Host) Ban(p peer.ID, reason error) {
	cause := refusedAsBanned
	if _, ok := errors.AsType[otherGenesis](reason); ok {
		cause = refusedForGenesis
		h.refusals.note(reason.Error())
	}
	if term, isNews := h.gate.ban(p, cause); isNews {
		h.logger.Warn("banning peer", "peer", p, "for", term, "reason", reason)
	}
	h.hangUp(p)
}

func (h *Host) hangUp(p peer.ID) {
	// The connections are gone even if saying goodbye failed.
	_ = h.libp2p.Network().ClosePeer(p)
}
