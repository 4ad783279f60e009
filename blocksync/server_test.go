package blocksync_test

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

func (m *machine) open(server *machine) network.Stream {
	return must(m.Libp2p().NewStream(m.ctx, server.ID(), m.ProtocolID(protocols.SyncProtocol)))(m.tb)
}

// ask returns how many whole blocks came, and what ended the answer.
func (w *world) ask(from, server *machine, r protocols.SyncRequest) (blocks int, err error) {
	stream, codec := from.open(server), rowset.NewCodec()
	defer stream.Close()
	client, _, err := protocols.RequestSync(stream, w.genesis.Hash(), r)
	if err != nil {
		return 0, err
	}
	for ; blocks < r.Count; blocks++ {
		head, _, err := client.Block(r.From + int64(blocks))
		if err != nil {
			return blocks, err
		}
		for range codec.DataRows(head.DAHeader) {
			must(client.Row())(w.tb)
		}
	}
	return blocks, nil
}

func TestServerNamesItsRangeAndWhatItLacks(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(10, 0)
		server, client := w.server(4, 0), w.newMachine()
		client.connect(server)
		_, status, err := protocols.RequestSync(client.open(server), w.genesis.Hash(), protocols.SyncRequest{})
		if want := (protocols.SyncStatus{Base: 4, Height: 10}); err != nil || status != want {
			t.Errorf("got status %v and %v, want %v", status, err, want)
		}
		for from, want := range map[int64]int{3: 0, 8: 3, 11: 0} {
			if got, err := w.ask(client, server, protocols.SyncRequest{From: from, Count: 5}); got != want || !errors.Is(err, protocols.ErrNoBlock) {
				t.Errorf("from %d: got %d blocks and %v, want %d and no block", from, got, err, want)
			}
		}
	})
}

func TestAnswerIsBoundedInBytes(t *testing.T) {
	w := &world{tb: t, genesis: chaintest.Genesis(1)}
	w.build(10, 1<<20)
	server, client := w.honest(), w.newMachine()
	client.connect(server)
	if got, err := w.ask(client, server, protocols.SyncRequest{From: 1, Count: 10}); got != 8 || !errors.Is(err, io.EOF) {
		t.Fatalf("got %d blocks and %v, want 8 and an early end", got, err)
	}
}

func TestEachPeerIsServedAtItsOwnRate(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(4, 200_000)
		server, greedy, modest := w.server(1, 100_000), w.newMachine(), w.newMachine()
		timed := func(client *machine) time.Duration {
			client.connect(server)
			began := time.Now()
			must(w.ask(client, server, protocols.SyncRequest{From: 1, Count: 4}))(t)
			return time.Since(began)
		}
		if first, second, other := timed(greedy), timed(greedy), timed(modest); first > time.Second || second < 5*time.Second || other > time.Second {
			t.Errorf("a burst took %v, a second one %v, and another peer's %v", first, second, other)
		}
	})
}

func TestIdleStreamsAreLimitedForEachPeerAndExpire(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(1, 0)
		server, hog, other := w.honest(), w.newMachine(), w.newMachine()
		hog.connect(server)
		other.connect(server)
		for range 8 {
			must(hog.open(server).Write([]byte{50}))(t)
		}
		time.Sleep(time.Second)
		request := protocols.SyncRequest{From: 1, Count: 1}
		if _, err := w.ask(hog, server, request); err == nil {
			t.Error("a ninth stream was served")
		}
		must(w.ask(other, server, request))(t)
		time.Sleep(30 * time.Second)
		must(w.ask(hog, server, request))(t)
	})
}

func TestRequestForTooManyBlocksEarnsABan(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(1, 0)
		server, client := w.honest(), w.newMachine()
		client.connect(server)
		_, err := w.ask(client, server, protocols.SyncRequest{From: 1, Count: protocols.MaxSyncCount + 1})
		time.Sleep(time.Second)
		if err == nil || !server.hasBanned(client) {
			t.Fatalf("got %v and no ban", err)
		}
	})
}
