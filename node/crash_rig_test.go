package node

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/audit"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// rig runs whole nodes again and again, on whatever files it is given. Their keys
// and genesis stay on the real disk.
type rig struct {
	homes      []Config
	ownStorage bool  // the application is a ledger, and not the built-in kvstore
	source     *Node // if set, the nodes only follow this one, which is idle
}

func newRig(t *testing.T, validators int, ownStorage bool) *rig {
	r := &rig{ownStorage: ownStorage}
	var keys []chain.PubKey
	for range validators {
		r.homes = append(r.homes, hurriedConfig(t))
		key, err := home.At(r.homes[len(keys)].Home).EnsureValidatorKey()
		must(t, err)
		keys = append(keys, key.PubKey())
	}
	genesis := filepath.Join(t.TempDir(), "genesis.json")
	must(t, home.CreateGenesis(genesis, keys...))
	for _, cfg := range r.homes {
		_, err := Init(cfg, genesis)
		must(t, err)
	}
	return r
}

func hurriedConfig(t *testing.T) Config {
	cfg := DefaultConfig(t.TempDir())
	cfg.P2P.Listen, cfg.P2P.DHT, cfg.RPC.Listen = []string{"/ip4/127.0.0.1/tcp/0"}, false, ""
	const step = 10 * time.Millisecond
	cfg.Consensus = ConsensusConfig{
		BlockInterval: time.Millisecond, TimeoutPropose: step, TimeoutProposeDelta: step, TimeoutVote: step, TimeoutVoteDelta: step,
	}
	return cfg
}

// follower gives the rig of a new node that syncs from a chain of that height.
func (r *rig) follower(t *testing.T, height int64) *rig {
	files := r.newFiles(t)
	must(t, r.run(t, files, newWitness(t, promises{}), height, nil))
	// A sign state that is far ahead keeps the source from making more blocks.
	dir := home.At(r.homes[0].Home)
	s := openSignState(t, files, dir)
	must(t, s.SignVote(&chain.Vote{Type: chain.Prevote, Height: 1 << 40, Timestamp: time.Now(), ValidatorAddress: s.PubKey().Address()}, false))
	must(t, s.Close())

	f := &rig{ownStorage: r.ownStorage, homes: []Config{hurriedConfig(t)}}
	f.source, _ = start(t, r.homes[0], r.options(t, files, r.homes[0])...)
	f.homes[0].P2P.Bootstrap = f.source.Addrs()
	_, err := Init(f.homes[0], dir.Genesis())
	must(t, err)
	return f
}

func openSignState(t *testing.T, files vfs.FS, dir home.Dir) *signer.Signer {
	key, err := home.ReadKey(dir.ValidatorKey())
	must(t, err)
	genesis, _, err := home.ReadGenesis(dir.Genesis())
	must(t, err)
	s, err := signer.Open(files, dir.SignState(), key, genesis.ChainID)
	must(t, err)
	return s
}

// newFiles has a sign state for each home. Each has been opened, since the real disk
// remembers that the key has run, and one that had not would be taken for a loss.
func (r *rig) newFiles(t *testing.T) *vfs.MemFS {
	files := vfs.NewCrashableMem()
	for _, cfg := range r.homes {
		must(t, signer.Create(files, home.At(cfg.Home).SignState()))
		must(t, openSignState(t, files, home.At(cfg.Home)).Close())
	}
	return files
}

func (r *rig) options(t *testing.T, files vfs.FS, cfg Config) []Option {
	if !r.ownStorage {
		return []Option{withFiles(files)}
	}
	app, err := openLedger(files, filepath.Join(cfg.Home, "ledger"))
	must(t, err)
	return []Option{withFiles(files), WithApplication(app)}
}

// run starts the nodes, feeds them until each has executed so many more blocks, or
// all that the source has, and stops them. It returns their failure. inspect, if
// set, sees each node as it opens, and again when it has got there.
func (r *rig) run(t *testing.T, files vfs.FS, w *witness, blocks int64, inspect func(n *Node, done bool)) error {
	t.Helper()
	var nodes []*Node
	var target int64
	for _, cfg := range r.homes {
		if len(nodes) > 0 {
			cfg.P2P.Bootstrap = nodes[0].Addrs()
		}
		n, err := New(t.Context(), cfg, r.options(t, files, cfg)...)
		if err != nil {
			return err
		}
		defer n.Close()
		if w.attend(n); inspect != nil {
			inspect(n, false)
		}
		nodes, target = append(nodes, n), max(target, n.Status().Height+blocks)
	}
	if r.source != nil {
		target = r.source.Status().Height
	}

	ctx, stop := context.WithTimeout(t.Context(), await.Patience)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	var arrivals []chan struct{}
	for _, n := range nodes {
		executed := make(chan struct{}, 1)
		n.commits.listen(func(executor.Committed) {
			select {
			case executed <- struct{}{}:
			default:
			}
		})
		arrived := make(chan struct{})
		arrivals = append(arrivals, arrived)
		r.feed(ctx, t, n) // before the first proposal
		group.Go(func() error { return n.Run(ctx) })
		group.Go(func() error {
			defer close(arrived)
			for n.executor.State().LastHeight < target {
				select {
				case <-executed:
					r.feedRunning(ctx, n)
				case <-ctx.Done():
					return nil
				}
			}
			return nil
		})
	}
	for _, arrived := range arrivals {
		<-arrived
	}
	stuck := errors.Is(ctx.Err(), context.DeadlineExceeded)
	for _, n := range nodes {
		if inspect != nil && ctx.Err() == nil {
			inspect(n, true)
		}
	}
	stop()
	if err := group.Wait(); err != nil || !stuck {
		return err
	}
	return fmt.Errorf("height %d was not reached: %+v", target, nodes[0].Status())
}

// feed gives a node that has yet to run a transaction that no other run has, so
// that it wants to propose something new, and evidence of the first height.
func (r *rig) feed(ctx context.Context, t *testing.T, n *Node) {
	r.feedRunning(ctx, n)
	if r.source != nil || n.executor.State().LastHeight == 0 {
		return
	}
	key, err := home.ReadKey(home.At(r.homes[0].Home).ValidatorKey())
	must(t, err)
	index, _ := n.executor.State().Validators.IndexOf(key.PubKey().Address())
	vote := func(id chain.BlockID) *chain.Vote {
		v := &chain.Vote{
			Type: chain.Prevote, Height: 1, Round: 1000, BlockID: id, Timestamp: n.genesis.Time,
			ValidatorAddress: key.PubKey().Address(), ValidatorIndex: int32(index),
		}
		v.Signature = key.Sign(v.SignBytes(n.genesis.ChainID))
		return v
	}
	_ = n.evidence.Report(vote(chain.BlockID{}), vote(chaintest.BlockID("other"))) // it fails on a full disk
}

func (r *rig) feedRunning(ctx context.Context, n *Node) {
	if r.source == nil {
		_, _ = n.pool.CheckTx(ctx, fmt.Appendf(nil, "%s=%3000s", rand.Text(), "large enough for a blob file"))
	}
}

// recover checks that nodes come back from a cut with every promise kept, and go on.
func (r *rig) recover(t *testing.T, files vfs.FS, w *witness) {
	t.Helper()
	for _, cfg := range r.homes {
		report, err := audit.Home(t.Context(), home.At(cfg.Home), audit.Options{FS: files})
		if err := cmp.Or(err, report.Err()); err != nil || len(report.Warnings) > 0 {
			t.Fatalf("verify finds %v, and warns of %q", err, report.Warnings)
		}
	}
	promised := w.soFar()
	must(t, r.run(t, files, w, 2, func(n *Node, done bool) {
		// A lone validator has nobody to get a block back from.
		if done || r.source == nil && len(r.homes) == 1 {
			checkBlocksKept(t, n, promised)
		}
		if done {
			r.checkExecution(t, n)
		}
	}))
}

func checkBlocksKept(t *testing.T, n *Node, promised promises) {
	for height, id := range promised.blocks {
		if meta, err := n.store.Meta(height); err != nil || meta.ID != id || n.executor.State().LastHeight < height {
			t.Errorf("block %d was reported committed, and is lost: %v", height, err)
		}
	}
}

// checkExecution gives the stored blocks to an application that never crashed,
// which must arrive at the node's app hash, and looks for each transaction in the index.
func (r *rig) checkExecution(t *testing.T, n *Node) {
	var reference abci.Application
	var err error
	if r.ownStorage {
		reference, err = openLedger(vfs.NewMem(), "/ledger")
	} else {
		reference, err = kvstore.New(ds.NewMapDatastore())
	}
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	state := n.executor.State()
	must(t, n.index.Await(ctx, state.LastHeight))
	var appHash []byte
	txs, offences := 0, 0
	for height := int64(1); height <= state.LastHeight; height++ {
		block, err := n.store.Block(height)
		must(t, err)
		results, err := reference.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{
			Height: height, Txs: block.Txs, Misbehavior: make([]abci.Misbehavior, len(block.Evidence)),
		})
		must(t, err)
		_, err = reference.Commit(ctx, &abci.RequestCommit{})
		must(t, err)
		appHash, txs, offences = results.AppHash, txs+len(block.Txs), offences+len(block.Evidence)
		for i, tx := range block.Txs {
			if at, err := n.index.Find(ctx, sha256.Sum256(tx)); err != nil || at.Height != height || int(at.Index) != i {
				t.Errorf("the index has transaction %d of block %d at %+v: %v", i, height, at, err)
			}
			if key, value, _ := bytes.Cut(tx, []byte("=")); !r.ownStorage {
				if got, err := n.app.Query.Query(ctx, &abci.RequestQuery{Data: key}); err != nil || !bytes.Equal(got.Value, value) {
					t.Errorf("the application has lost transaction %d of block %d: %v", i, height, err)
				}
			}
		}
	}
	if !bytes.Equal(appHash, state.AppHash) || txs == 0 || offences > 1 {
		t.Errorf("after %d transactions and %d punishments of one offence, the app hash is %X, want %X", txs, offences, state.AppHash, appHash)
	}
}
