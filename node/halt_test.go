package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

// outdated keeps nothing, so each start replays the chain to it. It fails the block at failAt in some way.
type outdated struct {
	abci.BaseApplication
	failAt int64
	way    string

	height     atomic.Int64
	callsAfter atomic.Int64 // that concern a block, once it has failed
}

func (o *outdated) noteCall() {
	if o.height.Load() == o.failAt {
		o.callsAfter.Add(1)
	}
}

func (o *outdated) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	o.noteCall()
	return o.BaseApplication.PrepareProposal(ctx, req)
}

func (o *outdated) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	if o.height.Load() == o.failAt {
		return nil, errBroken
	}
	return o.BaseApplication.CheckTx(ctx, req)
}

func (o *outdated) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	o.noteCall()
	if o.height.Store(req.Height); req.Height == o.failAt {
		switch o.way {
		case "error":
			return nil, errBroken
		case "panic":
			panic(errBroken)
		case "invalid answer":
			return &abci.ResponseFinalizeBlock{ValidatorUpdates: []abci.ValidatorUpdate{{Power: 1}}}, nil
		case "halt-height":
			return nil, fmt.Errorf("halt per configuration height %d time 0", o.failAt)
		}
	}
	return o.BaseApplication.FinalizeBlock(ctx, req)
}

func (o *outdated) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	if o.height.Load() == o.failAt {
		return nil, errBroken
	}
	return o.BaseApplication.Commit(ctx, req)
}

func failingAt(height int64) Option { return WithApplication(&outdated{failAt: height, way: "error"}) }

func stayingUp(cfg Config) Config {
	cfg.StayUpOnAppFailure = true
	return cfg
}

func awaitHalt(t *testing.T, n *Node, height int64) {
	t.Helper()
	await.Success(t, fmt.Sprint("the node halts at block ", height), func(context.Context) error {
		if s := n.Status(); !strings.Contains(s.Stalled, fmt.Sprintf("halted at block %d,", height)) {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}

// runToItsEnd returns what Run does, which must end by itself.
func runToItsEnd(t *testing.T, cfg Config, options ...Option) (*Node, error) {
	t.Helper()
	n, err := New(t.Context(), cfg, options...)
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	err = n.Run(ctx)
	must(t, ctx.Err())
	return n, err
}

func TestNodeStaysUpAtAFailedBlockAndGoesOnWithANewApplication(t *testing.T) {
	const height = 3
	for way, cause := range map[string]string{
		"error": "failed in FinalizeBlock: the ledger is broken", "panic": "panicked in FinalizeBlock: the ledger is broken",
		"invalid answer": "answer to FinalizeBlock is invalid", "commit": "failed in Commit: the ledger is broken",
	} {
		t.Run(way, func(t *testing.T) {
			cfg := stayingUp(newChain(t))
			for range 2 { // in consensus, and in the replay
				log := new(journal)
				n, stop := start(t, cfg, WithApplication(&outdated{failAt: height, way: way}), log.option())
				awaitHalt(t, n, height)
				await.True(t, "the log tells of it", func() bool { return log.has("stopped signing") && log.has(cause) })

				rpc := cometClient(t, n)
				_, err := rpc.BroadcastTxSync(t.Context(), []byte("tx"))
				expectError(t, err, "the ledger is broken")
				await.True(t, "the mempool ends alone", func() bool { return log.has("takes no more transactions") })
				_, err = rpc.Health(t.Context())
				expectError(t, err, cause)
				status, err := rpc.Status(t.Context())
				must(t, err)
				block, err := rpc.Block(t.Context(), nil)
				must(t, err)
				commit, err := rpc.Commit(t.Context(), new(int64(height)))
				must(t, err)
				if s := status.SyncInfo; s.LatestBlockHeight != height || s.CatchingUp ||
					s.LatestBlockHash.String() != block.BlockID.Hash.String() || !commit.Commit.BlockID.Equals(block.BlockID) {
					t.Errorf("status has %+v, block %v and commit %v", s, block.BlockID, commit.Commit.BlockID)
				}
				stop()
				if signed := n.signer.Standing().Signed; signed != height {
					t.Errorf("it has signed at height %d", signed)
				}
			}
			n, _ := start(t, cfg, WithApplication(new(counter)))
			awaitHeight(t, n, height+2)
			_, err := cometClient(t, n).Health(t.Context())
			must(t, err)
		})
	}
}

func TestNodeWhoseReplayFailsAnOldBlockDoesNotGoOn(t *testing.T) {
	t.Parallel()
	cfg := stayingUp(newChain(t))
	cfg.Consensus.TimeoutPropose, cfg.Consensus.TimeoutVote = time.Second, time.Second
	n, stop := start(t, cfg, WithApplication(new(counter)))
	awaitHeight(t, n, 4)
	stop()
	before := n.signer.Standing()

	app, log := &outdated{failAt: 2, way: "error"}, new(journal)
	n, _ = start(t, cfg, WithApplication(app), log.option())
	await.True(t, "it has had time for many blocks", func() bool { return log.has(`"not committing"`) })
	log.expect(t, `reason="halted at block 2,`)
	if s := n.engine.Status(); n.signer.Standing() != before || app.callsAfter.Load() > 0 || s.Step != "Commit" {
		t.Errorf("the key went from %+v to %+v, the application got %d calls, and consensus is at %+v", before, n.signer.Standing(), app.callsAfter.Load(), s)
	}
}

// A peer that lacks only the failed block cannot prove that it is behind, so blocksync is no use to it.
func TestPeerGetsTheFailedBlockWhereverItFailed(t *testing.T) {
	const height = 40
	params := chain.DefaultParams()
	params.VoteExtensionsEnableHeight = 1
	for _, place := range []string{"consensus", "blocksync", "replay"} {
		t.Run(place, func(t *testing.T) {
			c := newCourtChain(t, 1, params)
			cfg := stayingUp(c.homes[0])
			cfg.Consensus.BlockInterval, cfg.P2P.DHT = 0, false
			_, err := Init(cfg, c.file)
			must(t, err)
			last := int64(2 * height)
			if place == "consensus" {
				last = height
			}
			holder, stop := start(t, cfg, WithApplication(&roomy{outdated{failAt: last, way: "error"}}))
			awaitHalt(t, holder, last)

			followerOf := func(n *Node) Config {
				follower := joinerOf(t, cfg, n)
				follower.P2P.DHT = false
				must(t, os.Remove(home.At(follower.Home).ValidatorKey()))
				return follower
			}
			late := followerOf(holder)
			if _, err := runToItsEnd(t, late, failingAt(height-1)); !errors.Is(err, errBroken) {
				t.Fatal(err)
			}
			if place != "consensus" {
				relay, stopValidator := stayingUp(followerOf(holder)), stop
				holder, stop = start(t, relay, failingAt(height))
				awaitHalt(t, holder, height)
				if stopValidator(); place == "replay" {
					stop()
					holder, _ = start(t, relay, failingAt(height))
				}
			}

			late.P2P.Bootstrap = holder.Addrs()
			n, _ := start(t, stayingUp(late), failingAt(height))
			awaitHalt(t, n, height)
			// One that is far behind gets there too.
			n, _ = start(t, stayingUp(followerOf(holder)), failingAt(height))
			awaitHalt(t, n, height)
			await.True(t, "its sync is over", func() bool { return !n.Status().Sync.Active })
		})
	}
}

// roomy fills its blocks, so that they have rows to fetch.
type roomy struct{ outdated }

func (*roomy) PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return &abci.ResponsePrepareProposal{Txs: [][]byte{junk(8 << 10)}}, nil
}

func TestFailedBlockIsDurableBeforeItIsShown(t *testing.T) {
	cfg, files := stayingUp(newChain(t)), vfs.NewCrashableMem()
	dir := home.At(cfg.Home)
	must(t, signer.Create(files, dir.SignState()))
	must(t, openSignState(t, files, dir).Close())
	n, _ := start(t, cfg, withFiles(files), failingAt(3))
	awaitHalt(t, n, 3)

	store, err := datastore.Open(dir.Store(), datastore.Options{FS: files.CrashClone(vfs.CrashCloneCfg{})})
	must(t, err)
	defer store.Close()
	if store.Height() != 3 {
		t.Errorf("a power cut leaves blocks up to %d", store.Height())
	}
}

func TestHaltHeightEndsTheNodeCleanly(t *testing.T) {
	for _, staysUp := range []bool{false, true} {
		cfg := newChain(t)
		cfg.StayUpOnAppFailure = staysUp
		for range 2 { // in consensus, and in the replay
			log := new(journal)
			n, err := runToItsEnd(t, cfg, WithApplication(&outdated{failAt: 3, way: "halt-height"}), log.option())
			must(t, err)
			if log.expect(t, "halt-height"); n.Status().Height != 2 || log.has("level=ERROR") {
				t.Errorf("it ended at %+v, and logged %s", n.Status(), log.text.String())
			}
		}
		n, _ := start(t, cfg, WithApplication(new(counter)))
		awaitHeight(t, n, 4)
	}
}

// slowAt takes its time over one block.
type slowAt struct {
	outdated
	height  int64
	release func(context.Context)
}

func (s *slowAt) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if req.Height == s.height {
		s.release(ctx)
	}
	return s.outdated.FinalizeBlock(ctx, req)
}

func TestNodeAtItsHaltHeightStaysForAPeerThatLags(t *testing.T) {
	t.Parallel()
	const height = 4
	cfg, log := newChain(t), new(journal)
	cfg.P2P.DHT = false
	connected, halting := make(chan struct{}), make(chan struct{})
	log.onLine = func(line string) {
		if strings.Contains(line, "halt-height") {
			close(halting)
		}
	}
	holdUntil := func(signal chan struct{}, at int64) Option {
		return WithApplication(&slowAt{outdated{failAt: height, way: "halt-height"}, at, func(ctx context.Context) {
			select {
			case <-signal:
				time.Sleep(300 * time.Millisecond) // a node that did not wait would be gone by now
			case <-ctx.Done():
			}
		}})
	}
	validator, _ := start(t, cfg, holdUntil(connected, height-1), log.option())
	follower, _ := start(t, joinerOf(t, cfg, validator), holdUntil(halting, height-2))
	await.True(t, "the peer lags", func() bool {
		peers := validator.engine.Status().Peers
		return len(peers) == 1 && peers[0].Height > 0
	})
	close(connected)
	await.True(t, "the peer reaches the halt", follower.executor.IsHalted)
	await.True(t, "the validator ends by itself", func() bool { return log.has("msg=stopped") })
}
