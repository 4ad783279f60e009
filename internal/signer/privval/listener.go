// Package privval is the node's side of CometBFT's protocol for remote signers, such
// as TMKMS and Horcrux: the node listens, and the signer dials and is then asked.
//
// Whoever can reach the port can call, so no caller can displace a signer that works.
// Several may be connected. The first is asked until it fails, and then goes last.
package privval

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	pb "github.com/cometbft/cometbft/proto/tendermint/privval"
	"golang.org/x/time/rate"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer"
)

const (
	// Timeout is how long a signer has for an answer, and a caller for its handshake. It is CometBFT's.
	Timeout = 5 * time.Second
	// idleTime comes before a ping. CometBFT's signer hangs up after 5 s of silence, and TMKMS after 10.
	idleTime = 2 * time.Second
	// maxCallers are yet to tell their key. The oldest makes room, so silent ones cannot keep a signer out.
	maxCallers = 64
	// maxSessions is more than a Horcrux cluster has cosigners. The oldest standby makes room.
	maxSessions = 8
	// warnEvery bounds the log of callers that are turned away, since they redial at once.
	warnEvery = 10 * time.Second
	// acceptPause follows an error such as a lack of file descriptors.
	acceptPause = 100 * time.Millisecond
)

var errNoSigner = errors.New("no signer is connected")

// Options configure a Listener.
type Options struct {
	Address  string
	Identity chain.PrivKey // the node's
	ChainID  string
	Key      chain.PubKey // the validator's; if zero, that of the first signer
	Logger   *slog.Logger

	timeout, idleTime time.Duration // tests shorten them
}

// Listener is a [signer.Key] that is wherever a connected signer is. Its methods are safe for concurrent use.
type Listener struct {
	o         Options
	address   address
	socket    net.Listener
	handshake handshake
	stop      context.CancelFunc
	tasks     sync.WaitGroup
	hasKey    chan struct{} // closed once key is set
	warnings  rate.Sometimes

	mu       sync.Mutex
	key      chain.PubKey
	callers  []*session
	sessions []*session // the first is asked
	absence  error      // why there are none, while that is so
}

// Listen binds the address, and takes in signers until Close.
func Listen(o Options) (*Listener, error) {
	o.timeout, o.idleTime = cmp.Or(o.timeout, Timeout), cmp.Or(o.idleTime, idleTime)
	l := &Listener{o: o, key: o.Key, hasKey: make(chan struct{}), warnings: rate.Sometimes{Interval: warnEvery}, absence: errNoSigner}
	if l.key != (chain.PubKey{}) {
		close(l.hasKey)
	}
	var identity string
	var err error
	if l.address, err = parseAddress(o.Address); err != nil {
		return nil, err
	}
	if l.handshake, identity, err = l.address.handshake(o.Identity); err != nil {
		return nil, err
	}
	if l.socket, err = l.address.listen(); err != nil {
		return nil, err
	}
	o.Logger.Info("listening for the signer", "address", l.Addr(), "node_id", identity)
	if tcp, ok := l.socket.Addr().(*net.TCPAddr); ok && !tcp.IP.IsLoopback() && l.address.pinned == "" {
		o.Logger.Warn("anyone who can reach the signer's port may pose as the signer; keep it behind a firewall, or pin the signer as tcp://ID@HOST:PORT")
	}
	var ctx context.Context
	ctx, l.stop = context.WithCancel(context.Background())
	l.tasks.Go(func() { l.accept(ctx) })
	return l, nil
}

// Addr is the address that signers dial.
func (l *Listener) Addr() string { return l.address.scheme + "://" + l.socket.Addr().String() }

// Close hangs up on everyone, and waits for the listener's goroutines.
func (l *Listener) Close() error {
	l.stop()
	err := l.socket.Close()
	l.tasks.Wait()
	return err
}

// HasKey is closed once PubKey is known.
func (l *Listener) HasKey() <-chan struct{} { return l.hasKey }

// PubKey returns the key that every signer must have.
func (l *Listener) PubKey() chain.PubKey {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.key
}

// Reach says why no signer is connected, if none is.
func (l *Listener) Reach() error {
	_, err := l.first()
	return err
}

// SignProposal asks the first signer.
func (l *Listener) SignProposal(ctx context.Context, p *chain.Proposal) error {
	return l.ask(func(key signer.Key) error { return key.SignProposal(ctx, p) })
}

// SignVote asks the first signer.
func (l *Listener) SignVote(ctx context.Context, v *chain.Vote, extend bool) error {
	return l.ask(func(key signer.Key) error { return key.SignVote(ctx, v, extend) })
}

// ask checks the answer, as the sign state will again, so that a liar loses its place.
func (l *Listener) ask(sign func(signer.Key) error) error {
	s, err := l.first()
	if err != nil {
		return err
	}
	if err = sign(signer.Checked(s, l.o.ChainID)); err != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		if i := slices.Index(l.sessions, s); i >= 0 {
			l.sessions = append(slices.Delete(l.sessions, i, i+1), s)
		}
	}
	return err
}

func (l *Listener) first() (*session, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.sessions {
		if s.Reach() == nil {
			return s, nil
		}
	}
	return nil, l.absence
}

func (l *Listener) accept(ctx context.Context) {
	for ctx.Err() == nil {
		raw, err := l.socket.Accept()
		if err != nil {
			select {
			case <-ctx.Done():
			case <-time.After(acceptPause):
			}
			continue
		}
		s := &session{
			chainID: l.o.ChainID, timeout: l.o.timeout,
			turn: make(chan struct{}, 1), answers: make(chan *pb.Message, 1), used: make(chan struct{}, 1),
		}
		s.life, s.end = context.WithCancelCause(ctx)
		l.enrol(s)
		l.tasks.Go(func() { l.serve(ctx, s, raw) })
		l.tasks.Go(func() {
			<-s.life.Done()
			raw.Close()
		})
	}
}

func (l *Listener) enrol(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.callers = append(l.callers, s); len(l.callers) > maxCallers {
		l.callers[0].end(errors.New("it made room for a newer caller"))
		l.callers = slices.Delete(l.callers, 0, 1)
	}
}

func (l *Listener) serve(ctx context.Context, s *session, raw net.Conn) {
	defer s.end(nil)
	log := l.o.Logger
	if l.address.scheme != schemeUnix {
		log = log.With("from", raw.RemoteAddr().String())
	}
	limit := time.AfterFunc(s.timeout, func() { s.end(context.DeadlineExceeded) })
	conn, identity, err := l.handshake(s.life, raw)
	if limit.Stop(); err != nil {
		l.dismiss(s, nil)
		log.Debug("a caller at the signer's port failed its handshake", "err", cmp.Or(context.Cause(s.life), err))
		return
	}
	if s.conn = conn; identity != "" {
		log = log.With("id", identity)
	}
	if err := l.admit(s, identity); err != nil {
		if l.dismiss(s, fmt.Errorf("%w, and the last caller was turned away: %w", errNoSigner, err)); ctx.Err() == nil {
			l.warnings.Do(func() { log.Warn("turned a signer away", "reason", err) })
		}
		return
	}
	log.Info("a signer has connected")
	s.keepAlive(l.o.idleTime)
	if l.dismiss(s, fmt.Errorf("%w, and the last one has gone: %w", errNoSigner, context.Cause(s.life))); ctx.Err() == nil {
		log.Warn("a signer has gone", "reason", context.Cause(s.life))
	}
}

// admit makes a session of a caller that is the pinned signer, if one is, and has the validator's key.
func (l *Listener) admit(s *session, identity string) (err error) {
	if pinned := l.address.pinned; pinned != "" && identity != pinned {
		return fmt.Errorf("its ID is %s, and %s is pinned", identity, pinned)
	}
	l.tasks.Go(s.read)
	if s.key, err = s.askPubKey(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.key == (chain.PubKey{}) {
		l.key = s.key
		close(l.hasKey)
	}
	if encode := base64.StdEncoding.EncodeToString; s.key != l.key {
		return fmt.Errorf("it has the key %s, and this node's is %s", encode(s.key[:]), encode(l.key[:]))
	}
	l.callers = without(l.callers, s)
	if l.sessions = append(l.sessions, s); len(l.sessions) > maxSessions {
		l.sessions[1].end(errors.New("it made room for a newer signer"))
		l.sessions = slices.Delete(l.sessions, 1, 2)
	}
	return nil
}

// dismiss forgets a caller or a session. A reason becomes what Reach says while there is none.
func (l *Listener) dismiss(s *session, reason error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.callers, l.sessions, l.absence = without(l.callers, s), without(l.sessions, s), cmp.Or(reason, l.absence)
}

func without(all []*session, s *session) []*session {
	return slices.DeleteFunc(all, func(other *session) bool { return other == s })
}
