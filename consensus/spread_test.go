package consensus_test

import (
	"context"
	"encoding/json"
	"flag"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/simtest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

var wideArea = flag.String("wide-area", "", "run the hundred-node scenarios, and write their results to this JSON file")

// spread is one block's way through real nodes on 100 Mbit/s links, in virtual time.
type spread struct {
	nodes, withholders int
	peers              int // of each node; 0 for a full mesh
	latency            time.Duration
	txs                [][]byte
	hints              bool
	isHeld             func(tx int) bool // by each mempool; nil if they are empty
}

// outcome is that of the node that fared worst, unless it says mean.
type outcome struct {
	Seconds       float64 // from the proposal until it has the block
	Rows          float64 // received, for each that the block needs
	MeanRows      float64
	Bytes         float64 // received on consensus streams, for each byte of data rows
	ProposerBytes float64 // likewise sent
}

// proposeOnce puts a whole list of transactions into one block, once released.
type proposeOnce struct {
	abci.Application
	txs *atomic.Pointer[[][]byte]
}

func (a proposeOnce) PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	var response abci.ResponsePrepareProposal
	if txs := a.txs.Swap(nil); txs != nil {
		response.Txs = *txs
	}
	return &response, nil
}

func (s spread) run(t *testing.T) (o outcome) {
	simtest.Run(t, s.latency, func(t *testing.T, sim *simtest.Network) {
		var release atomic.Pointer[[][]byte]
		var mu sync.Mutex
		var completed []time.Time
		var proposer *testNode
		nodes := validators(t, s.nodes-s.withholders)
		nodes[0].genesis.Params.MaxBytes = 8 << 20 // so that many validators' signatures take no room from the square
		for _, n := range nodes {
			n.sim, n.hints, n.codec, n.verifier = sim, s.hints, nodes[0].codec, nodes[0].verifier
			n.timeouts.BlockInterval = 5 * time.Second
			n.wrapApp = func(app abci.Application) abci.Application { return proposeOnce{app, &release} }
			n.onEvent = func(e consensus.Event) {
				if e.Kind == "CompleteProposal" && e.BlockID.Data.Width() > 1 {
					mu.Lock()
					defer mu.Unlock()
					if completed = append(completed, time.Now()); proposer == nil {
						proposer = n
					}
				}
			}
		}
		s.connect(t, sim, nodes)
		agree(t, 2, nodes...)

		before := map[*testNode]host.Traffic{}
		for _, n := range nodes {
			before[n] = n.host.Traffic()
			for i, tx := range s.txs {
				if s.isHeld != nil && s.isHeld(i) {
					n.submit(tx)
				}
			}
		}
		release.Store(&s.txs)
		agree(t, 3, nodes...)
		time.Sleep(2 * time.Second) // late rows count too

		mu.Lock()
		defer mu.Unlock()
		if len(completed) != len(nodes) {
			t.Fatalf("%d of %d nodes completed the proposal", len(completed), len(nodes))
		}
		meta := must(nodes[0].store.Meta(3))(t)
		if meta.Txs != len(s.txs) {
			t.Fatalf("the block has %d of %d transactions", meta.Txs, len(s.txs))
		}
		size := float64(meta.DataRows * meta.ID.Data.Width() * rowset.ShareSize)
		o.Seconds = completed[len(completed)-1].Sub(completed[0]).Seconds()
		o.ProposerBytes = float64(proposer.host.Traffic().Out-before[proposer].Out) / size
		for _, n := range nodes {
			status := n.engine.Status()
			if status.RowsUseful+status.RowsFromMempool < status.RowsNeeded || status.LinkOverruns > 0 {
				t.Errorf("rows are unaccounted for, or a link carried too many: %+v", status)
			}
			rows := float64(status.RowsReceived) / float64(meta.DataRows)
			o.Rows, o.MeanRows = max(o.Rows, rows), o.MeanRows+rows/float64(len(nodes)-1)
			o.Bytes = max(o.Bytes, float64(n.host.Traffic().In-before[n].In)/size)
		}
	})
	t.Logf("%+v", o)
	return o
}

// connect joins the nodes along random cycles, each of which gives a node two
// peers. The withholders come last.
func (s spread) connect(t *testing.T, sim *simtest.Network, nodes []*testNode) {
	random := rand.New(rand.NewPCG(1, 0))
	earlier := make([][]int, s.nodes)
	for range s.peers / 2 {
		cycle := random.Perm(s.nodes)
		for i, a := range cycle {
			b := cycle[(i+1)%s.nodes]
			earlier[max(a, b)] = append(earlier[max(a, b)], min(a, b))
		}
	}
	for i := range s.nodes {
		var peers []*testNode
		for j, n := range nodes[:min(i, len(nodes))] {
			if s.peers == 0 || slices.Contains(earlier[i], j) {
				peers = append(peers, n)
			}
		}
		if i < len(nodes) {
			nodes[i].start(peers...)
		} else {
			startWithholder(t, sim, nodes[0].genesis, peers)
		}
	}
}

// withholder keeps pace with each peer, tells it of every row of each block at
// the first word of one, and serves nothing.
type withholder struct {
	mu    sync.Mutex
	peers map[*protocols.Peer]chain.BlockID // the last block offered
}

func startWithholder(t *testing.T, sim *simtest.Network, genesis *chain.Genesis, peers []*testNode) {
	var hosts []*host.Host
	for _, p := range peers {
		hosts = append(hosts, p.host)
	}
	h := newHost(t, sim, hosts...)
	runMesh(t, h, protocols.NewMesh(h, genesis.Hash(), &withholder{peers: map[*protocols.Peer]chain.BlockID{}}, slog.New(slog.DiscardHandler)))
}

func (w *withholder) Connect(p *protocols.Peer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.peers[p] = chain.BlockID{}
}

func (*withholder) Disconnect(*protocols.Peer) {}

func (w *withholder) Receive(_ context.Context, from *protocols.Peer, message protocols.Message) error {
	switch m := message.(type) {
	case protocols.NewRoundStep:
		from.Send(m)
	case protocols.HasRows:
		if m.BlockID.Data.Width() == 1 {
			return nil // it keeps its good name for the block that matters
		}
		m.Done, m.Rows = true, m.Rows.Clone()
		for i := range m.Rows.Len() {
			m.Rows.Set(i)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		for p, offered := range w.peers {
			if offered != m.BlockID {
				w.peers[p] = m.BlockID
				p.Send(m)
			}
		}
	}
	return nil
}

func fullSquare() [][]byte { return randomTxs(0, 238, 32<<10) }

func TestEightNodesEachDownloadAFullSquareOnce(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	if o := (spread{nodes: 8, latency: 5 * time.Millisecond, txs: fullSquare()}).run(t); o.Rows > 1.1 || o.Bytes > 1.1 || o.ProposerBytes > 1.5 {
		t.Error("too much was sent")
	}
}

func TestHintsSaveMuchOrCostLittle(t *testing.T) {
	s := spread{nodes: 5, latency: 5 * time.Millisecond, txs: randomTxs(0, 7700, 250)}
	if testing.Short() {
		s.nodes = 2
	}
	plain := s.run(t)
	s.hints = true
	if cold := s.run(t); cold.Bytes > 1.05*plain.Bytes {
		t.Error("with empty mempools, the hint adds over 5%")
	}
	s.isHeld = func(tx int) bool { return tx%50 != 0 }
	if warm := s.run(t); warm.Bytes > 0.1 || warm.Rows > 0 {
		t.Error("with 2% of the transactions missing, rows or over 10% of the block were sent")
	}
}

func TestWideArea(t *testing.T) {
	if *wideArea == "" {
		t.Skip("a benchmark: see -wide-area")
	}
	base := spread{nodes: 100, peers: 12, latency: 50 * time.Millisecond, txs: fullSquare()}
	results := map[string]float64{}
	for withholders, prefix := range map[int]string{0: "", 33: "a third withholding: "} {
		s := base
		s.withholders = withholders
		o := s.run(t)
		results[prefix+"seconds to the last node"] = o.Seconds
		results[prefix+"rows per row needed, mean"] = o.MeanRows
		results[prefix+"rows per row needed, worst node"] = o.Rows
	}
	check(t, os.WriteFile(*wideArea, must(json.Marshal(results))(t), 0o644))
}
