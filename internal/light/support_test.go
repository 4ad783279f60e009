package light

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

var quiet = slog.New(slog.DiscardHandler)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// history is a chain of four validators in a store, which its servers share.
type history struct {
	*chaintest.Chain
	t          *testing.T
	store      *datastore.Store
	source     *shares.Source
	announcers []*shares.Announcer
	headers    map[int64]protocols.SignedHeader
	bytes      int
}

// newHistory starts an hour ago. Its blocks are a second apart.
func newHistory(t *testing.T) *history {
	g := chaintest.Genesis(1, 1, 1, 1)
	g.Time = time.Now().Add(-time.Hour).UTC()
	return historyFrom(t, g)
}

func historyFrom(t *testing.T, g *chain.Genesis) *history {
	store, err := datastore.Open("store", datastore.Options{FS: vfs.NewMem()})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	h := &history{
		Chain: chaintest.FromGenesis(t, g), t: t, store: store,
		source: shares.NewSource(store, rowset.Plain), headers: map[int64]protocols.SignedHeader{},
	}
	check(t, store.SaveState(h.State, nil))
	return h
}

// add decides and announces a block with one random transaction of that size, or none.
func (h *history) add(size int, updates ...chain.ValidatorUpdate) protocols.SignedHeader {
	var txs [][]byte
	if size > 0 {
		txs = [][]byte{make([]byte, size)}
		rand.Read(txs[0])
	}
	block, rows := h.Block(txs...)
	signed := protocols.SignedHeader{Header: &block.Header, Commit: h.Commit(0, block.ID())}
	h.Apply(block, signed.Commit, chain.Outcome{ValidatorUpdates: updates})
	check(h.t, errors.Join(h.store.SaveBlock(block, rows.DataRows()), h.store.SaveCommit(signed.Commit), h.store.SaveState(h.State, nil)))
	for _, a := range h.announcers {
		a.Announce(signed.Header, signed.Commit)
	}
	h.headers[block.Header.Height], h.bytes = signed, h.bytes+size
	return signed
}

func (h *history) grow(count, size int) {
	for range count {
		h.add(size)
	}
}

// churn adds blocks that each replace the oldest validator.
func (h *history) churn(count int) {
	for n := range count {
		h.add(100, chain.ValidatorUpdate{PubKey: chaintest.Key(n).PubKey()}, chain.ValidatorUpdate{PubKey: chaintest.Key(n + 4).PubKey(), Power: 1})
	}
}

func (h *history) root(height int64) Root { return Root{height, h.headers[height].Header.Hash()} }

func newHost(t *testing.T, cfg host.Config) *host.Host {
	cfg.ChainID = chaintest.ChainID
	h, err := host.New(cfg)
	check(t, err)
	t.Cleanup(func() { check(t, h.Close()) })
	return h
}

// background runs a part until the test ends.
func background(t *testing.T, run func(context.Context) error) {
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(running.Wait)
}

// server is a full node, which others can reach only through a meter.
type server struct {
	*host.Host
	info peer.AddrInfo
	sent atomic.Int64 // every byte of TCP payload, to those who dialled it
}

// A lie changes a true answer. If it returns false, the stream is reset.
type lie func(protocols.SharesRequest, *protocols.SharesAnswer) bool

// serve starts an honest server if there is no lie. It knows the given ones.
func (h *history) serve(tell lie, knows ...*server) *server {
	t := h.t
	front, err := manet.Listen(multiaddr.StringCast("/ip4/127.0.0.1/tcp/0"))
	check(t, err)
	addrs := []multiaddr.Multiaddr{front.Multiaddr()}
	s := &server{Host: newHost(t, host.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}, Announce: addrs})}
	s.info = peer.AddrInfo{ID: s.ID(), Addrs: addrs}
	background(t, func(ctx context.Context) error { return s.meter(ctx, front) })

	if tell == nil {
		honest := shares.Serve(s, h.source, quiet)
		t.Cleanup(func() { check(t, honest.Close()) })
	} else {
		h.serveLies(s, tell)
	}
	announcer, err := shares.NewAnnouncer(s.Host, quiet)
	check(t, err)
	h.announcers = append(h.announcers, announcer)
	background(t, announcer.Run)
	background(t, s.Run)
	for _, other := range knows {
		// Behind the meter, which is for light nodes.
		check(t, s.Libp2p().Connect(t.Context(), peer.AddrInfo{ID: other.ID(), Addrs: []multiaddr.Multiaddr{other.back()}}))
	}
	return s
}

func (h *history) serveLies(s *server, tell lie) {
	var reading sync.RWMutex // keeps the store open
	ctx := h.t.Context()
	h.t.Cleanup(reading.Lock)
	s.Handle(protocols.SharesProtocol, func(stream network.Stream) {
		r, err := protocols.ReadSharesRequest(stream)
		if err == nil && reading.TryRLock() {
			a, err := h.source.Answer(ctx, r)
			reading.RUnlock()
			if err == nil && tell(r, &a) && protocols.WriteSharesAnswer(stream, a) == nil {
				_ = stream.Close()
				return
			}
		}
		_ = stream.Reset()
	})
}

func (s *server) back() multiaddr.Multiaddr {
	return slices.DeleteFunc(s.Libp2p().Network().ListenAddresses(), func(a multiaddr.Multiaddr) bool { return !manet.IsIPLoopback(a) })[0]
}

func (s *server) meter(ctx context.Context, front manet.Listener) error {
	context.AfterFunc(ctx, func() { _ = front.Close() })
	var copying sync.WaitGroup
	defer copying.Wait()
	for {
		outer, err := front.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		inner, err := manet.Dial(s.back())
		if err != nil {
			_ = outer.Close()
			continue
		}
		hangUp := func() { _, _ = outer.Close(), inner.Close() }
		context.AfterFunc(ctx, hangUp)
		copying.Go(func() { _, _ = io.Copy(inner, outer); hangUp() })
		copying.Go(func() { _, _ = io.Copy(outer, io.TeeReader(inner, s)); hangUp() })
	}
}

// Write counts.
func (s *server) Write(p []byte) (int, error) {
	s.sent.Add(int64(len(p)))
	return len(p), nil
}

// run is a running light node.
type run struct {
	*Node
	t      *testing.T
	cancel context.CancelFunc
	ended  chan struct{}
	err    error

	mu      sync.Mutex
	reports []Report
	log     strings.Builder
}

// options trust the genesis, and never lose patience.
func (h *history) options() Options {
	return Options{ChainID: chaintest.ChainID, Genesis: h.Genesis, StateFile: filepath.Join(h.t.TempDir(), "light.json"), Patience: time.Hour}
}

// open makes a light node that is connected to the servers, and does not run it.
func open(t *testing.T, o Options, servers ...*server) (*run, error) {
	r := &run{t: t, ended: make(chan struct{})}
	o.Host, o.Logger = newHost(t, host.Config{DHTClient: true}), slog.New(slog.NewTextHandler(r, nil))
	o.OnReport = func(report Report) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.reports = append(r.reports, report)
		return nil
	}
	var err error
	r.Node, err = New(o)
	for _, s := range servers {
		check(t, o.Host.Libp2p().Connect(t.Context(), s.info))
	}
	return r, err
}

func follow(t *testing.T, o Options, servers ...*server) *run {
	r, err := open(t, o, servers...)
	check(t, err)
	var ctx context.Context
	ctx, r.cancel = context.WithCancel(t.Context())
	go func() {
		defer close(r.ended)
		r.err = r.Run(ctx)
	}()
	t.Cleanup(func() { <-r.ended })
	return r
}

// Write takes the log.
func (r *run) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *run) awaitLog(text string) {
	r.t.Helper()
	await.True(r.t, "the log has "+text, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return strings.Contains(r.log.String(), text)
	})
}

func (r *run) soFar() []Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.reports)
}

// expect waits for the report on a height, and compares all reports with runs
// such as "1-3 available".
func (r *run) expect(height int64, want ...string) []Report {
	r.t.Helper()
	var reports []Report
	await.True(r.t, fmt.Sprint("height ", height, " is reported"), func() bool {
		select {
		case <-r.ended:
			r.t.Fatalf("the node stopped: %v", r.err)
		default:
		}
		reports = r.soFar()
		return len(reports) > 0 && reports[len(reports)-1].Height >= height
	})
	var got []string
	first := reports[0].First
	for i, report := range reports {
		if i+1 == len(reports) || reports[i+1].Verdict != report.Verdict || reports[i+1].First != report.Height+1 {
			got = append(got, fmt.Sprintf("%d-%d %s", first, report.Height, report.Verdict))
			first = reports[min(i+1, len(reports)-1)].First
		}
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("got %q, want %q", got, want)
	}
	return reports
}

func (r *run) wait() error {
	r.t.Helper()
	select {
	case <-r.ended:
	case <-time.After(await.Patience):
		r.t.Fatal("the node is still running")
	}
	return r.err
}

func (r *run) stop() {
	r.t.Helper()
	r.cancel()
	check(r.t, r.wait())
}

func (r *run) awaitBan(s *server) {
	r.t.Helper()
	h := r.o.Host.Libp2p()
	await.True(r.t, "the liar is dropped", func() bool { return h.Network().Connectedness(s.ID()) != network.Connected })
	if h.Connect(r.t.Context(), s.info) == nil {
		r.t.Error("the liar is not banned")
	}
}

// publish sends a message on the topic from a new peer, and returns that peer.
func (r *run) publish(h protocols.SignedHeader) *server {
	r.t.Helper()
	s := &server{Host: newHost(r.t, host.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}})}
	s.info = peer.AddrInfo{ID: s.ID(), Addrs: s.Libp2p().Addrs()}
	topic, err := s.JoinToPublish(protocols.HeadersTopic)
	check(r.t, errors.Join(err, r.o.Host.Libp2p().Connect(r.t.Context(), s.info)))
	await.True(r.t, "the light node has subscribed", func() bool { return len(topic.Peers()) > 0 })
	message, err := h.Encode()
	check(r.t, errors.Join(err, topic.Publish(r.t.Context(), message)))
	return s
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}
