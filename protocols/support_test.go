package protocols

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// samples returns one valid message of each kind.
func samples(tb chaintest.TB) []Message {
	c := chaintest.New(tb, 1, 1, 1, 1)
	c.Next()
	block, rows := c.Block(make([]byte, 1500))
	id := block.ID()
	row, _ := rows.Row(3)
	someRows, someVotes := chain.NewBits(4), chain.NewBits(4)
	someRows.Set(2)
	someVotes.Set(1)
	claim := VoteSetMaj23{Height: 2, Round: 1, Type: chain.Precommit, BlockID: id}
	return []Message{
		NewRoundStep{Height: 2, Round: 1, Step: StepPrevote, SecondsSinceStartTime: 3, LastCommitRound: -1, Warm: true},
		NewValidBlock{Height: 2, Round: 1, BlockID: id, Rows: someRows, IsCommit: true},
		Proposal{Proposal: c.Proposal(1, 0, id), Head: block.Head, Following: someRows, HintFollows: true},
		ProposalPOL{Height: 2, POLRound: 0, Prevotes: someVotes},
		Head{block.Head},
		BlockRow{Height: 2, Data: id.Data, Row: row},
		Vote{c.Vote(1, chain.Prevote, 1, id)},
		HasVote{Height: 2, Round: 1, Type: chain.Prevote, Index: 3},
		claim,
		VoteSetBits{claim, someVotes},
		RelayLater{someVotes},
		Dissent{c.Vote(1, chain.Prevote, 1, chain.BlockID{})},
		SignOfLife{Validator: c.State.Validators.At(1).Address, Height: 2},
		RollCall{Height: 2, Present: someVotes},
		HasRows{Height: 2, BlockID: id, Head: true, Rows: someRows, Done: true, Hint: true},
		WantRows{Height: 2, BlockID: id, Head: true, Rows: someRows, Hint: true},
		Hint{Height: 2, Root: id.Data.Root, IDs: []byte("12345abcde"), Shapes: []byte{2, 4}},
		WantTxs{Height: 2, Root: id.Data.Root, Indexes: []uint32{3, 4, 70_000}},
		Txs{Height: 2, Root: id.Data.Root, First: 3, Txs: [][]byte{[]byte("a"), []byte("bc")}},
	}
}

// testNode is a real host with a mesh, which records what it hears and does.
type testNode struct {
	*host.Host
	t         *testing.T
	connected chan *Peer
	received  chan Message
	penalties chan penalty
	onReceive func(context.Context, Message) // set before connecting

	mu   sync.Mutex
	live map[peer.ID]*Peer
}

type penalty struct {
	banned bool
	reason error
}

func newTestNode(t *testing.T, genesis byte) *testNode {
	t.Helper()
	n := newBareNode(t, host.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}})
	n.runMesh(genesis)
	return n
}

// newBareNode speaks no protocol yet.
func newBareNode(t *testing.T, cfg host.Config) *testNode {
	t.Helper()
	cfg.ChainID, cfg.DisableDHT = "test", true
	h, err := host.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	return &testNode{
		Host: h, t: t, live: map[peer.ID]*Peer{},
		connected: make(chan *Peer, 1000), received: make(chan Message, 1000), penalties: make(chan penalty, 1000),
	}
}

func (n *testNode) runMesh(genesis byte) {
	t := n.t
	mesh := NewMesh(recorder{n}, chain.Hash{genesis}, handler{n}, slog.New(slog.DiscardHandler))
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := mesh.Run(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		wg.Wait()
		if len(n.live) != 0 {
			t.Errorf("%d sessions outlived the mesh", len(n.live))
		}
	})
}

func (n *testNode) dial(other *testNode) error {
	return n.Libp2p().Connect(n.t.Context(), peer.AddrInfo{ID: other.ID(), Addrs: other.Libp2p().Addrs()})
}

// pair connects two nodes, and returns each one's session with the other.
func pair(t *testing.T, a, b *testNode) (toB, toA *Peer) {
	t.Helper()
	if err := a.dial(b); err != nil {
		t.Fatal(err)
	}
	return next(t, a.connected), next(t, b.connected)
}

func next[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(time.Minute):
		t.Fatalf("no %T came", *new(T))
		panic("unreachable")
	}
}

type recorder struct{ *testNode }

func (r recorder) Ban(p peer.ID, reason error) {
	r.Host.Ban(p, reason)
	r.penalties <- penalty{true, reason}
}

func (r recorder) Disconnect(p peer.ID, reason error) {
	r.Host.Disconnect(p, reason)
	r.penalties <- penalty{false, reason}
}

// handler fails the test unless Connect, Receive and Disconnect come in order.
type handler struct{ n *testNode }

func (h handler) expect(p, live *Peer) {
	if h.n.live[p.ID()] != live {
		h.n.t.Errorf("the live session is %p, want %p", h.n.live[p.ID()], live)
	}
}

func (h handler) Connect(p *Peer) {
	h.n.mu.Lock()
	h.expect(p, nil)
	h.n.live[p.ID()] = p
	h.n.mu.Unlock()
	h.n.connected <- p
}

func (h handler) Disconnect(p *Peer) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	h.expect(p, p)
	delete(h.n.live, p.ID())
}

func (h handler) Receive(ctx context.Context, p *Peer, m Message) error {
	h.n.mu.Lock()
	h.expect(p, p)
	h.n.mu.Unlock()
	if h.n.onReceive != nil {
		h.n.onReceive(ctx, m)
	}
	select {
	case h.n.received <- m:
	case <-ctx.Done():
	}
	return nil
}
