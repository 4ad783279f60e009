package blocksync_test

import (
	"context"
	"errors"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// amendedApp alters what its application makes of each block.
type amendedApp struct {
	abci.Application
	amend func(height int64, r *abci.ResponseFinalizeBlock)
}

func (a amendedApp) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	r, err := a.Application.FinalizeBlock(ctx, req)
	if err == nil {
		a.amend(req.Height, r)
	}
	return r, err
}

func (w *world) amend(amend func(int64, *abci.ResponseFinalizeBlock)) {
	w.wrapApp = func(app abci.Application) abci.Application { return amendedApp{app, amend} }
}

func TestSyncFollowsChangesOfValidatorsAndParameters(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.genesis.InitialHeight = 1000
		w.amend(func(height int64, r *abci.ResponseFinalizeBlock) {
			n := int(height - 1000)
			if n < 20 { // the oldest validator makes way for a new one
				gone, come := chaintest.Key(n).PubKey(), chaintest.Key(n+4).PubKey()
				r.ValidatorUpdates = []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(gone[:], 0), abci.Ed25519ValidatorUpdate(come[:], height)}
			}
			if n == 10 {
				r.ConsensusParamUpdates = &cmtproto.ConsensusParams{
					Block: &cmtproto.BlockParams{MaxBytes: 2 << 20, MaxGas: 7},
					Abci:  &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 1015},
				}
			}
		})
		w.build(60, 2000)
		a, b, n := w.honest(), w.honest(), w.node()
		n.connect(a, b)
		n.expectSynced(time.Second)
		n.expectNoBan(a, b)
		if got := n.exec.State(); got.Validators.Hash() != w.tip.Validators.Hash() || got.Params.Hash() != w.tip.Params.Hash() {
			t.Error("the validators or parameters are not the chain's")
		}
		if len(must(n.store.Commit(1020))(t).Signatures[0].Extension) == 0 {
			t.Error("the vote extensions were not stored")
		}
		if !n.log.has(`"catching up" height=999 target=1059`) {
			t.Errorf("the start and target were not logged:\n%s", n.log.String())
		}
	})
}

func TestSyncCrossesARiseOfTheBlockLimit(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.genesis.Params.MaxBytes, w.genesis.Params.EvidenceMaxBytes = 50_000, 0
		w.amend(func(height int64, r *abci.ResponseFinalizeBlock) {
			if height == 10 {
				r.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 2 << 20, MaxGas: -1}}
			}
		})
		w.buildSized(30, func(i int) int { return 2000 + min(i/10, 1)*200_000 })
		honest, n := w.honest(), w.node()
		n.connect(honest)
		n.expectSynced(5 * time.Second)
		n.expectNoBan(honest)
	})
}

func TestPrunedPeersServeWhatTheyStillHave(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.build(40, 0)
		pruned, n := w.server(21, 0), w.node()
		n.connect(pruned)
		n.await("a warning", time.Second, func() bool { return n.log.has("has pruned the next block") })
		early := w.script(claim(1, 20), func(a answer) { w.serve(a, func(*decided) {}) })
		n.connect(early.machine)
		n.expectSynced(time.Second)
		n.expectNoBan(pruned, early.machine)
	})
}

func TestLargeBlocksCrossASlowLink(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.build(4, 1<<20)
		servers := []*machine{w.honest(), w.honest(), w.honest()}
		w.mbps = 1 // 34 s for the chain
		n := w.node()
		n.connect(servers...)
		n.expectSynced(90 * time.Second)
		n.expectNoBan(servers...)
	})
}

func TestBlocksHeavierThanARequestAreFetched(t *testing.T) {
	w := &world{tb: t, genesis: chaintest.Genesis(1)}
	w.genesis.Params.MaxBytes = 7 << 20
	w.build(4, 6<<20)
	n := w.node()
	n.connect(w.honest())
	n.expectSynced(2 * time.Minute)
}

func TestSyncOutlivesAPeerThatDiesHalfway(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.build(40, 50_000)
		dying, n := w.server(1, 200_000), w.node()
		n.connect(dying)
		n.await("the first blocks", 5*time.Second, func() bool { return n.height() > 0 })
		dying.stop()
		n.connect(w.honest())
		n.expectSynced(5 * time.Second)
	})
}

func TestDivergedApplicationStopsTheNodeAndBlamesNoPeer(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(10, 0)
		w.amend(func(_ int64, r *abci.ResponseFinalizeBlock) { r.AppHash = []byte("diverged") })
		server, n := w.honest(), w.assemble()
		n.run(n.engine.Run)
		n.connect(server)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := n.syncer.Run(ctx); !errors.Is(err, chain.ErrAppHash) || n.store.Height() != 1 {
			t.Fatalf("got %v with %d blocks stored, want a differing app hash after one", err, n.store.Height())
		}
		n.expectNoBan(server)
	})
}

func TestValidatorThatTheChainNeedsNeverWaitsForBlocks(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.genesis = chaintest.Genesis(1)
		n := w.node(chaintest.Key(0))
		n.await("blocks without a peer", 3*time.Second, func() bool { return n.height() >= 2 })
		liar := w.script(claim(1, 1<<40), func(a answer) { a.sleep(time.Hour) })
		n.connect(liar.machine)
		n.await("a block a second beside a liar", 11*time.Second, func() bool { return n.height() >= 12 })
		if liar.asked.Load() == 0 || n.pauses.Load() > 0 {
			t.Errorf("the liar was asked %d times and caused %d pauses", liar.asked.Load(), n.pauses.Load())
		}
	})
}

func TestValidatorThatFallsBehindSyncsAndVotesAgain(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.genesis = chaintest.Genesis(10, 1)
		w.genesis.Params.VoteExtensionsEnableHeight = 1
		leader, n := w.node(chaintest.Key(0)), w.node(chaintest.Key(1))
		for range 2 {
			leader.await("a lead", 5*time.Minute, func() bool { return leader.height() >= n.height()+20 })
			pauses, behind := n.pauses.Load(), leader.height()
			n.connect(leader.machine)
			n.await("its precommit in a new block", 20*time.Second, func() bool {
				head, err := leader.store.Head(leader.height())
				index, _ := leader.exec.State().Validators.IndexOf(chaintest.Key(1).PubKey().Address())
				return err == nil && head.Header.Height > behind+1 && head.LastCommit.Signatures[index].Flag == chain.SigCommit
			})
			if n.pauses.Load() == pauses || leader.log.has("voted twice") {
				t.Fatalf("it did not sync, or voted twice:\n%s", leader.log.String())
			}
			n.Disconnect(leader.ID(), errors.New("a partition"))
		}
	})
}

func TestFeedingBlocksAtTheChainsPaceDoesNotProlongAPause(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.build(60, 0)
		began := time.Now()
		feeder := w.script(claim(1, 1<<40), func(a answer) {
			// It has 20 blocks at the start, and one more each second.
			if a.sleep(time.Until(began.Add(time.Duration(a.From-20)*time.Second))) && a.From <= w.tip.LastHeight {
				a.send(w.block(a.From))
			}
		})
		n := w.node()
		n.connect(feeder.machine)
		n.await("a fed block in a pause", 2*time.Second, func() bool { return n.height() > 20 && n.syncer.Progress().Active })
		n.await("consensus to resume", 3500*time.Millisecond, func() bool { return n.engine.Status().Height > 20 })
	})
}

func TestLateAnswerIsDroppedWithoutPenalty(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.build(20, 0)
		release, answered := make(chan struct{}), make(chan struct{}, 16)
		late := w.script(claim(1, 20), func(a answer) {
			select {
			case <-release:
				w.serve(a, func(*decided) {})
				answered <- struct{}{}
			case <-a.ctx.Done():
			}
		})
		n := w.node()
		n.connect(late.machine)
		n.await("a request", time.Second, func() bool { return late.asked.Load() > 0 })
		n.connect(w.honest())
		n.expectSynced(20 * time.Second)
		close(release)
		<-answered
		time.Sleep(time.Second)
		n.expectNoBan(late.machine)
	})
}

func TestPeerOfAnotherGenesisIsNamed(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		other := w.script(func() protocols.SyncStatus { return protocols.SyncStatus{} }, nil)
		elsewhere := *w
		elsewhere.genesis = chaintest.Genesis(2)
		n := elsewhere.node()
		n.connect(other.machine)
		n.await("the cause in the log", time.Second, func() bool { return n.log.has("different genesis") })
	})
}
