package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// ordeal is a network of processes under load, to which a test does harm.
type ordeal struct {
	t      *testing.T
	nodes  []*proctest.Node
	wiring *proctest.Wiring

	down, paused map[*proctest.Node]bool
	processes    []*proctest.Process // every one that has run
	stopLoad     func()

	mu        sync.Mutex
	committed map[chain.Hash]int64 // the heights that clients were told
}

// newOrdeal gives each node that many clients, which send one transaction after another.
func newOrdeal(t *testing.T, validators, clients int) *ordeal {
	o := &ordeal{
		t: t, nodes: proctest.Network(t, validators),
		down: map[*proctest.Node]bool{}, paused: map[*proctest.Node]bool{}, committed: map[chain.Hash]int64{},
	}
	o.wiring = proctest.Wire(t, o.nodes)
	ctx, cancel := context.WithCancel(t.Context())
	var load sync.WaitGroup
	o.stopLoad = func() {
		cancel()
		load.Wait()
	}
	t.Cleanup(o.stopLoad)
	for _, n := range o.nodes {
		o.down[n] = true
		for client := range clients {
			load.Go(func() { o.sendUntil(ctx, n, client) })
		}
	}
	o.heal()
	return o
}

func (o *ordeal) sendUntil(ctx context.Context, n *proctest.Node, client int) {
	for number := 0; ctx.Err() == nil; number++ {
		// Up to 8 KiB, so that some blocks go whole and others in rows.
		tx := fmt.Appendf(nil, "%s-%d=%*d", n.Name, client, 1<<rand.N(14), number)
		call, cancel := context.WithTimeout(ctx, 10*time.Second)
		result, err := n.RPC.BroadcastTxCommit(call, tx)
		cancel()
		if err == nil && result.Height > 0 {
			o.mu.Lock()
			o.committed[sha256.Sum256(tx)] = result.Height
			o.mu.Unlock()
			continue
		}
		select { // its node is down or cut off
		case <-ctx.Done():
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (o *ordeal) reported() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.committed)
}

func (o *ordeal) checkNoneHasExited() {
	o.t.Helper()
	for _, n := range o.nodes {
		if !o.down[n] && !n.Running() {
			o.t.Fatalf("%s has exited by itself", n.Name)
		}
	}
}

// kill signals all the victims before it waits for any.
func (o *ordeal) kill(victims []*proctest.Node) {
	o.t.Helper()
	o.checkNoneHasExited()
	victims = slices.DeleteFunc(slices.Clone(victims), func(n *proctest.Node) bool { return o.down[n] })
	for _, n := range victims {
		n.Signal(syscall.SIGKILL)
	}
	for _, n := range victims {
		n.Kill()
		o.down[n], o.paused[n] = true, false
	}
}

func (o *ordeal) pause(victims []*proctest.Node) {
	o.t.Helper()
	o.checkNoneHasExited()
	for _, n := range victims {
		if !o.down[n] {
			n.Signal(syscall.SIGSTOP)
			o.paused[n] = true
		}
	}
}

func (o *ordeal) heal() {
	o.t.Helper()
	o.checkNoneHasExited()
	o.wiring.Heal()
	for _, n := range o.nodes {
		switch {
		case o.down[n]:
			n.Start()
			o.processes = append(o.processes, n.Process)
		case o.paused[n]:
			n.Signal(syscall.SIGCONT)
		}
		o.down[n], o.paused[n] = false, false
	}
}

func highest(nodes []*proctest.Node) (height int64) {
	for _, n := range nodes {
		height = max(height, n.AwaitHeight(0))
	}
	return height
}

// awaitProgress waits until all these nodes have blocks that none has now, and a
// client has been told of a transaction.
func (o *ordeal) awaitProgress(nodes []*proctest.Node) {
	o.t.Helper()
	before, target := o.reported(), highest(nodes)+2
	for _, n := range nodes {
		n.AwaitHeight(target)
	}
	nodes[0].Await("commits a client's transaction", func(context.Context) error {
		if o.reported() == before {
			return fmt.Errorf("there are still %d", before)
		}
		return nil
	})
}

// partition splits a whole network, and checks that a side without a quorum
// halts, for at least the given time, while a side with one goes on.
func (o *ordeal) partition(smaller, larger []*proctest.Node, silent bool, lasting time.Duration) {
	o.t.Helper()
	o.wiring.Partition(smaller, silent)
	over := time.After(lasting)
	limit := highest(o.nodes) + 1 // the votes for one more block may have crossed already
	halted := o.nodes
	if o.isQuorum(larger) {
		halted = smaller
		for _, n := range larger {
			n.AwaitHeight(limit + 3)
		}
	}
	<-over
	if height := highest(halted); height > limit {
		o.t.Fatalf("a side without a quorum went past height %d, to %d", limit, height)
	}
}

func (o *ordeal) isQuorum(nodes []*proctest.Node) bool { return 3*len(nodes) > 2*len(o.nodes) }

// judge heals the network, sees it go on, stops it, and examines what it has left.
func (o *ordeal) judge() {
	t := o.t
	o.heal()
	o.awaitProgress(o.nodes)
	o.stopLoad()
	last := highest(o.nodes)
	for _, n := range o.nodes {
		n.AwaitHeight(last)
	}
	for _, n := range o.nodes {
		n.Stop(syscall.SIGTERM)
	}

	alarming := regexp.MustCompile(`.*(voted twice|banning peer|panic).*`)
	for _, p := range o.processes {
		if line := alarming.FindString(p.Output()); line != "" {
			t.Errorf("among honest nodes, one logged: %s", line)
		}
	}
	decided := map[int64]chain.BlockID{}
	for _, n := range o.nodes {
		verify := proctest.Start(t, nil, "verify", "--home", n.Home)
		if verify.Succeed(); regexp.MustCompile("(?m)^warning").MatchString(verify.Output()) {
			t.Errorf("%s: %s", n.Name, verify.Output())
		}
		o.examineChain(n, decided)
	}
	t.Logf("%d processes made %d blocks; all %d transactions reported committed are in each of %d chains",
		len(o.processes), last, len(o.committed), len(o.nodes))
}

func (o *ordeal) examineChain(n *proctest.Node, decided map[int64]chain.BlockID) {
	store, err := datastore.Open(home.At(n.Home).Store(), datastore.Options{ReadOnly: true})
	must(o.t, err)
	defer store.Close()
	found := map[chain.Hash]bool{}
	for height := int64(1); height <= store.Height(); height++ {
		block, err := store.Block(height)
		must(o.t, err)
		if id, ok := decided[height]; ok && id != block.ID() {
			o.t.Fatalf("a fork at height %d: %s has %v, and the nodes before it %v", height, n.Name, block.ID(), id)
		}
		decided[height] = block.ID()
		for _, e := range block.Evidence {
			o.t.Errorf("block %d has evidence of %v", height, e.Offence())
		}
		for _, hash := range block.TxHashes() {
			if o.committed[hash] == height {
				found[hash] = true
			}
		}
	}
	if len(found) != len(o.committed) {
		o.t.Fatalf("%s has %d of %d transactions at the heights that were reported", n.Name, len(found), len(o.committed))
	}
}
