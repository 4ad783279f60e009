package sim

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

var projection = flag.String("projection", "", "spread a full square over up to 1,000 nodes, and write the results to this JSON file")

const (
	projectedLatency = 50 * time.Millisecond
	projectedPeers   = 12
	projectedRate    = 100e6 / 8 // bytes a second, each way
)

// weightless is the production core without rows, signatures or votes, so that a
// thousand fit in memory. Its links have no congestion control and lose nothing.
type weightless struct {
	*core.Core
	w                *world
	all              []*weightless
	id               gossip.PeerID
	block            *core.Block
	uplink, downlink time.Duration // busy until then
	wake             time.Time
	rows             int
	done             time.Duration

	withholds bool            // it offers every row at the first word of the block, and serves nothing
	unoffered []gossip.PeerID // its peers, until then
}

func (n *weightless) receive(from gossip.PeerID, message protocols.Message, head *core.Block) {
	if !n.withholds {
		n.step(func() { n.w.check(n.Receive(from, message, head)) })
	} else if m, ok := message.(protocols.HasRows); ok {
		m.Done, m.Rows = true, m.Rows.Clone()
		for i := range m.Rows.Len() {
			m.Rows.Set(i)
		}
		for _, to := range n.unoffered {
			n.send(to, m)
		}
		n.unoffered = nil
	}
}

func (n *weightless) connect(to gossip.PeerID) {
	n.unoffered = append(n.unoffered, to)
	n.step(func() { n.Gossip().AddPeer(to) })
}

// step gives the core an input, and carries out what follows.
func (n *weightless) step(input func()) {
	now := n.w.genesis.Time.Add(n.w.now)
	n.SetTime(now)
	input()
	out := n.Flush()
	for _, effect := range out.Gossip {
		switch e := effect.(type) {
		case gossip.Send:
			n.send(e.To, e.Message)
		case gossip.SendRow:
			n.send(e.To, protocols.BlockRow{Height: e.Height, Data: e.Data, Row: rowset.Row{Index: e.Index}})
		case gossip.Check:
			n.done = n.w.now
			n.w.after(0, func() { n.step(func() { n.Checked(e.ID, true, nil) }) })
		}
	}
	if !out.Wake.IsZero() && (out.Wake.Before(n.wake) || !n.wake.After(now)) {
		n.wake = out.Wake
		n.w.after(out.Wake.Sub(now), func() { n.step(func() {}) })
	}
}

// send queues the data channel's messages on both links. The others are too small to wait.
func (n *weightless) send(id gossip.PeerID, m protocols.Message) {
	to, w := n.all[id-1], n.w
	var head *core.Block
	bytes := 0
	switch m := m.(type) {
	case protocols.BlockRow:
		bytes = m.Data.Width() * rowset.ShareSize
		to.rows++
	case protocols.Head:
		head, bytes = n.block, len(n.block.Head.DAHeader.Bytes())
	case protocols.Proposal:
		if m.Head != nil {
			head, bytes = n.block, len(n.block.Head.DAHeader.Bytes())
		}
	}
	deliver := func() { to.receive(n.id, m, head) }
	if bytes == 0 {
		w.after(projectedLatency, deliver)
		return
	}
	takes := time.Duration(float64(bytes) / projectedRate * float64(time.Second))
	n.uplink = max(n.uplink, w.now) + takes
	w.after(n.uplink-takes+projectedLatency-w.now, func() {
		to.downlink = max(to.downlink, w.now) + takes
		w.after(to.downlink-w.now, deliver)
	})
}

func randomCycles(w *world, count int, link func(a, b int)) {
	for range projectedPeers / 2 {
		cycle := w.rand.Perm(count)
		for i, a := range cycle {
			link(a, cycle[(i+1)%count])
		}
	}
}

// project returns when the last honest node has a full square, and the mean rows received for each one needed.
func project(t *testing.T, count, withholders int, wire func(w *world, count int, link func(a, b int))) (seconds, rows float64) {
	c := chaintest.New(t, 1)
	w := newWorld(1, c.Codec, nil)
	w.genesis = c.Genesis
	block, square := c.Block(w.randomBytes(rowset.Capacity(128) - 30_000))
	nodes := make([]*weightless, count)
	for i := range nodes {
		nodes[i] = &weightless{
			Core: core.New(core.Config{State: c.State, Timeouts: voting.Timeouts{Propose: time.Hour}, Seed: uint64(i)}, c.Genesis.Time),
			w:    w, all: nodes, id: gossip.PeerID(i + 1), block: &core.Block{ID: block.ID(), Head: block.Head, DataRows: square.Needed()},
			withholds: i >= count-withholders,
		}
	}
	linked := map[[2]int]bool{}
	wire(w, count, func(a, b int) {
		if !linked[[2]int{a, b}] {
			linked[[2]int{a, b}], linked[[2]int{b, a}] = true, true
			nodes[a].connect(nodes[b].id)
			nodes[b].connect(nodes[a].id)
		}
	})
	never := func() bool { return false }
	w.runUntil(time.Second, never)
	began, proposal := w.now, c.Proposal(0, -1, block.ID())
	nodes[0].step(func() { nodes[0].Proposed(proposal, nodes[0].block) })
	w.runUntil(10*time.Second, never)

	fetchers := nodes[1 : count-withholders]
	if slices.ContainsFunc(fetchers, func(n *weightless) bool { return n.done == 0 }) {
		t.Fatal("a node never got the block")
	}
	for _, n := range fetchers {
		seconds = max(seconds, (n.done - began).Seconds())
		rows += float64(n.rows) / float64(square.Needed()) / float64(len(fetchers))
	}
	return seconds, rows
}

func TestProposerKeepsItsLinkBusyForNeighboursThatCannotTrade(t *testing.T) {
	const leaves = 3
	seconds, _ := project(t, 1+leaves, 0, func(_ *world, count int, link func(a, b int)) {
		for i := 1; i < count; i++ {
			link(0, i)
		}
	})
	if least := leaves * 128 * 128 * rowset.ShareSize / projectedRate; seconds > 1.5*least {
		t.Errorf("it takes %.2f s, and the link needs %.2f", seconds, least)
	}
	t.Log(seconds)
}

func TestProjection(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("takes seconds")
	}
	sizes := []int{100}
	if *projection != "" {
		sizes = append(sizes, 1000)
	}
	results := map[string]float64{}
	for _, count := range sizes {
		seconds, rows := project(t, count, 0, randomCycles)
		if seconds > 2.5 || rows > 1.15 {
			t.Errorf("%d nodes take %.2f s and %.2f rows for each one needed", count, seconds, rows)
		}
		results[fmt.Sprint(count, " nodes: seconds to the last node")] = seconds
		results[fmt.Sprint(count, " nodes: rows per row needed, mean")] = rows
	}
	if seconds, rows := project(t, 100, 33, randomCycles); seconds > 3 || rows > 1.3 {
		t.Errorf("with a third withholding, it takes %.2f s and %.2f rows for each one needed", seconds, rows)
	}
	report(t, *projection, results)
}

// report logs figures, and writes them as JSON if there is a file.
func report(t *testing.T, file string, results map[string]float64) {
	if t.Log(results); file != "" {
		text, _ := json.Marshal(results)
		if err := os.WriteFile(file, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
