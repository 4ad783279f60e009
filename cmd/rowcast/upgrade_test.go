package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

var releaseCommit = flag.String("release", "", "the commit that TestUpgrade builds and runs beside this code; it is skipped without this")

func TestUpgrade(t *testing.T) {
	if *releaseCommit == "" {
		t.Skip("needs -release with a commit, as `make upgrade` gives it")
	}
	release := proctest.Release(t, "../..", *releaseCommit)
	t.Run("evidence of attacks", func(t *testing.T) {
		t.Parallel()
		turnOnAttacks(t, release)
	})
	for name, extensionsFrom := range map[string]int64{"plain": 0, "with vote extensions": 1} {
		t.Run("one at a time, "+name, func(t *testing.T) {
			t.Parallel()
			nodes := proctest.NetworkOf(t, release, 4)
			f := newFleet(t, shareGenesis(t, extensionsFrom, nodes))
			f.launch(nodes)
			f.proveStage()
			for i, n := range nodes {
				f.upgrade(n, i%2 == 1)
				f.proveStage()
			}
			f.finish()
		})
		t.Run("launch by two of each, "+name, func(t *testing.T) {
			t.Parallel()
			current, old := proctest.Network(t, 2), proctest.NetworkOf(t, release, 2)
			f := newFleet(t, shareGenesis(t, extensionsFrom, current, old))
			f.launch(current)
			for _, n := range old {
				n.Name = "old-" + n.Name
				n.Env = append(n.Env, "ROWCAST_P2P_BOOTSTRAP="+current[0].Addr())
			}
			f.launch(old)
			f.proveStage()
			f.finish()
		})
	}
}

// shareGenesis gives all the homes the first network's genesis, with the validators of all.
func shareGenesis(t *testing.T, extensionsFrom int64, networks ...[]*proctest.Node) (shared *chain.Genesis) {
	for _, nodes := range networks {
		genesis, _, err := home.ReadGenesis(home.At(nodes[0].Home).Genesis())
		must(t, err)
		if shared == nil {
			shared = genesis
		} else {
			shared.Validators = append(shared.Validators, genesis.Validators...)
		}
	}
	shared.Params.EvidenceMaxAge = shared.Params.EvidenceMaxAge.Truncate(time.Second) // no attacks, as in any mixed launch
	shared.Params.VoteExtensionsEnableHeight = extensionsFrom
	text, err := json.Marshal(shared)
	must(t, err)
	for _, n := range slices.Concat(networks...) {
		must(t, os.WriteFile(home.At(n.Home).Genesis(), text, 0o600))
	}
	return shared
}

// fleet is an ordeal whose nodes run different programs. No proxies stand
// between them, so they also have to find each other.
type fleet struct {
	*ordeal
	genesis *chain.Genesis
	loading context.Context
	load    sync.WaitGroup
}

func newFleet(t *testing.T, genesis *chain.Genesis) *fleet {
	ctx, cancel := context.WithCancel(t.Context())
	f := &fleet{genesis: genesis, loading: ctx, ordeal: &ordeal{
		t: t, wiring: new(proctest.Wiring),
		down: map[*proctest.Node]bool{}, paused: map[*proctest.Node]bool{}, committed: map[chain.Hash]int64{},
	}}
	f.stopLoad = func() {
		cancel()
		f.load.Wait()
	}
	t.Cleanup(f.stopLoad)
	return f
}

// launch starts more nodes, each with a client.
func (f *fleet) launch(nodes []*proctest.Node) {
	f.nodes = append(f.nodes, nodes...)
	for _, n := range nodes {
		f.down[n] = true
		f.load.Go(func() { f.sendUntil(f.loading, n, 0) })
	}
	f.heal()
}

func (f *fleet) without(n *proctest.Node) []*proctest.Node {
	return slices.DeleteFunc(slices.Clone(f.nodes), func(other *proctest.Node) bool { return other == n })
}

// upgrade lets the node fall behind, so that it has blocks to fetch from the others.
func (f *fleet) upgrade(n *proctest.Node, kill bool) {
	if kill {
		f.kill([]*proctest.Node{n})
	} else {
		n.Stop(syscall.SIGTERM)
		f.down[n] = true
	}
	f.awaitWorkOf(f.without(n))
	n.Program = proctest.Current
	f.heal()
}

// proveStage shows that all four take part. Then it pauses one of each kind that
// can spare one, which leaves a quorum that needs every node of both kinds.
func (f *fleet) proveStage() {
	kinds := map[string][]*proctest.Node{}
	for _, n := range f.nodes {
		n.AwaitPeers(len(f.nodes) - 1)
		kinds[n.Program] = append(kinds[n.Program], n)
	}
	f.awaitWorkOf(f.nodes)
	for _, kind := range kinds {
		if len(kinds) > 1 && len(kind) > 1 {
			f.pause(kind[:1])
			f.awaitWorkOf(f.without(kind[0]))
			f.heal()
		}
	}
	f.awaitProgress(f.nodes)
	f.t.Logf("height %d: %d of %d run this code", highest(f.nodes), len(kinds[proctest.Current]), len(f.nodes))
}

// awaitWorkOf waits until each of the nodes has signed a commit, and proposed a
// block with transactions, at heights that have not begun yet.
func (f *fleet) awaitWorkOf(nodes []*proctest.Node) {
	f.t.Helper()
	unsigned := map[chain.Address]string{}
	for _, n := range nodes {
		key, err := home.ReadKey(home.At(n.Home).ValidatorKey())
		must(f.t, err)
		unsigned[key.PubKey().Address()] = n.Name
	}
	unproposed := maps.Clone(unsigned)
	// One block may be decided and not yet executed, the next under way, and its commit is in the third.
	height := highest(nodes) + 4
	nodes[0].Await("has the work of every running validator", func(ctx context.Context) error {
		for ; len(unsigned)+len(unproposed) > 0; height++ {
			result, err := nodes[0].RPC.Block(ctx, height)
			if err != nil {
				return fmt.Errorf("no signature of %v and no block of %v below height %d: %w",
					slices.Sorted(maps.Values(unsigned)), slices.Sorted(maps.Values(unproposed)), height, err)
			}
			if len(result.Block.Txs) > 0 {
				delete(unproposed, chain.Address(result.Block.ProposerAddress))
			}
			for _, sig := range result.Block.LastCommit.Signatures {
				if sig.BlockIDFlag == cmttypes.BlockIDFlagCommit {
					delete(unsigned, chain.Address(sig.ValidatorAddress))
				}
			}
		}
		return nil
	})
}

// finish judges the network, and checks that it did extend its votes if it was to.
func (f *fleet) finish() {
	f.judge()
	for _, n := range f.nodes {
		f.examineExtensions(n)
	}
}

func (f *fleet) examineExtensions(n *proctest.Node) {
	store, err := datastore.Open(home.At(n.Home).Store(), datastore.Options{ReadOnly: true})
	must(f.t, err)
	defer store.Close()
	for height := int64(1); height <= store.Height(); height++ {
		commit, err := store.Commit(height)
		must(f.t, err)
		want := f.genesis.Params.ExtensionsEnabled(height)
		for i, sig := range commit.Signatures {
			if got := len(sig.ExtensionSignature) > 0; sig.Flag == chain.SigCommit && got != want {
				f.t.Fatalf("%s: precommit %d of height %d has an extension: %v, want %v", n.Name, i, height, got, want)
			}
		}
	}
}
