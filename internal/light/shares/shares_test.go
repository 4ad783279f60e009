package shares

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

var (
	demo  = rowset.Namespace{27: 1}
	quiet = slog.New(slog.DiscardHandler)
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// blocks is a store that counts the rows read from it. Each block has the same blob.
type blocks struct {
	*datastore.Store
	rowsRead atomic.Int64
	blob     []byte
	meta     datastore.Meta
}

func (b *blocks) Row(height int64, data chain.DataID, index int) (rowset.Row, error) {
	b.rowsRead.Add(1)
	return b.Store.Row(height, data, index)
}

func newBlocks(t *testing.T, count, blobBytes int) *blocks {
	store, err := datastore.Open("store", datastore.Options{FS: vfs.NewMem()})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	b, c := &blocks{Store: store, blob: make([]byte, blobBytes)}, chaintest.New(t, 1, 1)
	rand.Read(b.blob)
	c.Codec = rowset.NewCodec(rowset.WithFormat(rowset.Blobs))
	tx, err := rowset.BlobTx{Blobs: []rowset.Blob{{Namespace: demo, Data: b.blob}}}.Encode()
	check(t, errors.Join(err, store.SaveState(c.State, nil)))
	for range count {
		block, rows, commit := c.Next(tx)
		check(t, errors.Join(store.SaveBlock(block, rows.DataRows()), store.SaveCommit(commit), store.SaveState(c.State, nil)))
	}
	b.meta, err = store.Meta(1)
	check(t, err)
	return b
}

func newHost(t *testing.T, dials ...*host.Host) *host.Host {
	h, err := host.New(host.Config{ChainID: chaintest.ChainID, DisableDHT: true, Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}})
	check(t, err)
	t.Cleanup(func() { check(t, h.Close()) })
	for _, other := range dials {
		check(t, h.Libp2p().Connect(t.Context(), peer.AddrInfo{ID: other.ID(), Addrs: other.Libp2p().Addrs()}))
	}
	return h
}

func serve(t *testing.T, b *blocks) (*host.Host, *Server) {
	h := newHost(t)
	server := Serve(h, NewSource(b, rowset.Blobs), quiet)
	t.Cleanup(func() { check(t, server.Close()) })
	return h, server
}

func TestEveryQueryIsAnsweredForStoredHeightsOnly(t *testing.T) {
	b := newBlocks(t, 5, 480_000) // nearly all of the square, so nearly the largest proof
	check(t, b.Prune(t.Context(), 3))
	server, _ := serve(t, b)
	client := newHost(t, server)
	for height := int64(2); height <= 6; height++ {
		for query := protocols.QueryHeaders; query <= protocols.QueryNamespace; query++ {
			r := protocols.SharesRequest{Query: query, Height: height, Count: 9, Data: b.meta.ID.Data, Namespace: demo}
			if query == protocols.QueryShares {
				r.Cells = []protocols.Cell{{Row: 0, Column: 63}, {Row: 63, Column: 1}}
			}
			a, err := Ask(t.Context(), client, server.ID(), r)
			check(t, err)
			given := map[protocols.SharesQuery]bool{
				protocols.QueryHeaders:    len(a.Headers) > 0 && a.Headers[len(a.Headers)-1].Header.Height == 5,
				protocols.QueryValidators: a.Validators != nil && a.Validators.Len() == 2,
				protocols.QueryDAHeader:   a.DAHeader != nil,
				protocols.QueryShares:     len(a.Proofs) == 2 && len(a.Proofs[0]) > 0 && len(a.Proofs[1]) > 0,
				protocols.QueryNamespace:  len(a.Blobs) == 1 && bytes.Equal(a.Blobs[0].Data, b.blob),
			}[query]
			if stored := height >= 3 && height <= 5; given != stored || a.Base != 3 || a.Height != 5 {
				t.Errorf("query %d at height %d: given is %t, with heights %d to %d", query, height, given, a.Base, a.Height)
			}
		}
	}
	// A client on another fork must not take our proofs for lies.
	a, err := Ask(t.Context(), client, server.ID(), protocols.SharesRequest{Query: protocols.QueryDAHeader, Height: 4, Data: chaintest.BlockID("other").Data})
	if err != nil || a.DAHeader != nil {
		t.Errorf("another square: got %v, %v", a.DAHeader, err)
	}
}

func TestSquareIsExtendedOnceAndKeptWithinTheLimit(t *testing.T) {
	b := newBlocks(t, 3, 100_000)
	s, k, rows := NewSource(b, rowset.Blobs), b.meta.ID.Data.Width(), b.meta.DataRows
	s.quota, s.squares = newQuota(8, time.Minute), newCache(5*k*k*rowset.ShareSize) // two squares
	for _, step := range []struct {
		height        int64
		row, wantRead int
	}{{1, 0, 8}, {1, k, rows}, {1, 0, 0}, {2, k, rows}, {1, k, 0}, {3, k, rows}, {1, k, 0}, {2, k, rows}} {
		var proving sync.WaitGroup
		for column := range 8 {
			proving.Go(func() {
				proof, err := s.ProveShare(t.Context(), step.height, protocols.Cell{Row: step.row, Column: column})
				if _, wrong := rowset.VerifyShare(b.meta.ID.Data.Root, step.row, column, proof); err != nil || wrong != nil {
					t.Error(err, wrong)
				}
			})
		}
		proving.Wait()
		if read := b.rowsRead.Swap(0); int(read) != step.wantRead || s.squares.bytes > s.squares.limit {
			t.Errorf("%+v: read %d rows, and the cache has %d bytes", step, read, s.squares.bytes)
		}
	}
}

func TestQuotaHoldsWorkToItsShareOfTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, start := newQuota(1, 250*time.Millisecond), time.Now()
		var worked atomic.Int64
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() {
				for time.Since(start) < time.Minute {
					if q.run(t.Context(), func() error { time.Sleep(50 * time.Millisecond); return nil }) == nil {
						worked.Add(int64(50 * time.Millisecond))
					}
				}
			})
		}
		callers.Wait()
		if share := float64(worked.Load()) / float64(time.Since(start)); share < 0.24 || share > 0.28 {
			t.Errorf("work took %.3f of the time, want a quarter", share)
		}
	})
}

func TestPeerThatHoldsItsStreamsShutsOutOnlyItself(t *testing.T) {
	h, server := serve(t, newBlocks(t, 1, 1))
	greedy, modest := newHost(t, h), newHost(t, h)
	for range streamsPerPeer {
		stream, err := greedy.Libp2p().NewStream(t.Context(), h.ID(), h.ProtocolID(protocols.SharesProtocol))
		check(t, err)
		_, err = stream.Write([]byte{9}) // a length, and no more
		check(t, err)
	}
	await.True(t, "the streams are open", func() bool {
		server.mu.Lock()
		defer server.mu.Unlock()
		return server.streams == streamsPerPeer
	})
	request := protocols.SharesRequest{Query: protocols.QueryHeaders, Height: 1}
	if _, err := Ask(t.Context(), greedy, h.ID(), request); !errors.Is(err, network.ErrReset) {
		t.Errorf("one stream too many: got %v", err)
	}
	_, err := Ask(t.Context(), modest, h.ID(), request)
	check(t, err)
}

func TestHeadersGoOnlyToThoseWhoFollowThem(t *testing.T) {
	a := newHost(t)
	b, follower := newHost(t, a), newHost(t, a)
	announcer, err := NewAnnouncer(a, quiet)
	_, otherErr := NewAnnouncer(b, quiet)
	check(t, errors.Join(err, otherErr))
	var heard, latest atomic.Int64
	_, err = follower.Join(protocols.HeadersTopic, func(_ context.Context, _ peer.ID, message []byte) host.Verdict {
		if h, err := protocols.DecodeSignedHeader(message); err == nil {
			heard.Add(1)
			latest.Store(h.Header.Height)
		}
		return host.Accept
	})
	check(t, err)
	await.True(t, "the follower is known", func() bool { return len(announcer.topic.Peers()) > 0 })

	g := chaintest.Genesis(1)
	g.Params.VoteExtensionsEnableHeight = 1 // which the messages must leave out
	c := chaintest.FromGenesis(t, g)
	for range 50 {
		block, _, commit := c.Next()
		announcer.Announce(&block.Header, commit)
	}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = announcer.Run(t.Context()) })
	await.True(t, "the latest header arrives", func() bool { return latest.Load() == 50 })
	if peers := announcer.topic.Peers(); len(peers) != 1 || peers[0] != follower.ID() || heard.Load() != 1 {
		t.Errorf("%d headers went to %v, want the latest to the follower", heard.Load(), peers)
	}
}
