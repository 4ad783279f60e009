package blocksync_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// serve answers with the blocks that the chain has, each after alter.
func (w *world) serve(a answer, alter func(*decided)) {
	for height := a.From; height < a.From+int64(a.Count) && height <= w.tip.LastHeight; height++ {
		b := w.block(height)
		alter(&b)
		a.send(b)
	}
}

// expectBanned has a liar alter one block, with no other peer to hide behind.
// Nothing of that block may be stored, and an honest peer must then suffice.
func expectBanned(t *testing.T, height int64, reason string, alter func(*world, *decided)) {
	simulate(t, func(t *testing.T, w *world) {
		w.genesis.Params.VoteExtensionsEnableHeight = 4
		w.build(12, 2000)
		liar := w.script(claim(1, 12), func(a answer) {
			w.serve(a, func(b *decided) {
				if b.commit.Height == height {
					alter(w, b)
				}
			})
		})
		n := w.node()
		n.connect(liar.machine)
		n.await("the ban", time.Second, func() bool { return n.hasBanned(liar.machine) })
		if n.store.Height() >= height || !n.log.has(reason) {
			t.Fatalf("%d blocks are stored; want fewer than %d, and a ban for %q:\n%s", n.store.Height(), height, reason, n.log.String())
		}
		honest := w.honest()
		n.connect(honest)
		n.expectSynced(time.Second)
		n.expectNoBan(honest)
	})
}

func TestForgedSignatureBeyondTheQuorumIsFound(t *testing.T) {
	for _, height := range []int64{1, 2, 6, 12} {
		expectBanned(t, height, "bad signature", func(_ *world, b *decided) { b.commit.Signatures[3].Signature[0]++ })
	}
}

func TestForgedNextBlockIsRefusedBeforeItsRows(t *testing.T) {
	expectBanned(t, 1, "bad signature", func(_ *world, b *decided) {
		b.commit.Signatures[0].Signature[0]++
		b.rows = nil
	})
}

func TestBlockTooWideForTheChainIsNotDownloaded(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.build(12, 200_000)
		w.genesis.Params.MaxBytes, w.genesis.Params.EvidenceMaxBytes = 50_000, 0
		// The rows are wrong, so reading one would earn a ban.
		liar := w.script(claim(1, 12), func(a answer) {
			if a.From == 1 {
				a.sleep(time.Hour)
				return
			}
			w.serve(a, func(b *decided) { slices.Reverse(b.rows) })
		})
		n := w.node()
		n.connect(liar.machine)
		n.await("requests for later blocks", 5*time.Second, func() bool { return liar.asked.Load() > 3 })
		n.expectNoBan(liar.machine)
	})
}

func TestCommitWithoutAQuorumIsRefused(t *testing.T) {
	expectBanned(t, 6, "not over two thirds", func(_ *world, b *decided) {
		b.commit.Signatures[0] = chain.CommitSig{Flag: chain.SigAbsent}
		b.commit.Signatures[1] = chain.CommitSig{Flag: chain.SigAbsent}
	})
}

func TestExtendedCommitIsVerifiedBeforeItIsStored(t *testing.T) {
	t.Run("altered", func(t *testing.T) {
		expectBanned(t, 6, "extension of validator", func(_ *world, b *decided) { b.commit.Signatures[3].Extension = []byte("forged") })
	})
	t.Run("stripped", func(t *testing.T) {
		expectBanned(t, 6, "no extension signature", func(_ *world, b *decided) { b.commit = b.commit.WithoutExtensions() })
	})
	t.Run("added", func(t *testing.T) {
		expectBanned(t, 3, "where none is allowed", func(_ *world, b *decided) { b.commit.Signatures[3].ExtensionSignature = make([]byte, 64) })
	})
}

func TestLastCommitAlteredOutsideItsHashIsRefused(t *testing.T) {
	expectBanned(t, 6, "last commit", func(_ *world, b *decided) { b.head.LastCommit.Round++ })
}

func TestBlockOfOtherValidatorsIsRefused(t *testing.T) {
	expectBanned(t, 1, "entries for 4 validators", func(w *world, b *decided) {
		block, rows, commit := chaintest.New(w.tb, 1).Next()
		*b = decided{block.Head, commit, rows.DataRows()}
	})
}

func TestBlockOfAnotherHeightIsRefused(t *testing.T) {
	expectBanned(t, 6, "of another height", func(w *world, b *decided) { *b = w.block(7) })
}

func TestHeadWithAnotherBlocksRootsIsRefused(t *testing.T) {
	expectBanned(t, 6, "DAHeader hashes to", func(w *world, b *decided) {
		other := w.block(7)
		b.head.DAHeader, b.rows = other.head.DAHeader, other.rows
	})
}

func TestAlteredRowIsRefused(t *testing.T) {
	expectBanned(t, 6, "does not match its root", func(_ *world, b *decided) {
		last := &b.rows[len(b.rows)-1]
		last.Data = bytes.Clone(last.Data)
		last.Data[100]++
	})
}

func TestBlockWithoutItsRowsIsRefused(t *testing.T) {
	expectBanned(t, 6, "lacks rows", func(_ *world, b *decided) { b.rows = b.rows[:1] })
}

// expectOutrun gives a useless peer the first heights, and then adds an honest one.
func expectOutrun(t *testing.T, status func() protocols.SyncStatus, respond func(*world, answer)) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(14, 0)
		liar, honest, n := w.script(status, func(a answer) { respond(w, a) }), w.honest(), w.node()
		n.connect(liar.machine)
		n.await("a request", time.Second, func() bool { return liar.asked.Load() > 0 })
		n.connect(honest)
		n.expectSynced(15 * time.Second)

		asked, pauses := liar.asked.Load(), n.pauses.Load()
		time.Sleep(time.Minute)
		if again := liar.asked.Load() - asked; again > 15 || n.pauses.Load() != pauses || n.syncer.Progress().Active {
			t.Errorf("in the next minute the liar was asked %d times, and caused %d pauses", again, n.pauses.Load()-pauses)
		}
		n.expectNoBan(honest, liar.machine)
	})
}

func TestFalseHeightDoesNotKeepANodeSyncing(t *testing.T) {
	expectOutrun(t, claim(1, math.MaxInt64), func(_ *world, a answer) { _ = a.NoBlock(a.From) })
}

func TestClaimThatRisesAndFallsDoesNotKeepANodeSyncing(t *testing.T) {
	var turn atomic.Int64
	status := func() protocols.SyncStatus { return protocols.SyncStatus{Base: 1, Height: 1 + turn.Add(1)%2<<40} }
	expectOutrun(t, status, func(_ *world, a answer) { _ = a.NoBlock(a.From) })
}

func TestFalseBaseDoesNotKeepANodeSyncing(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(14, 0)
		liar, n := w.script(claim(1<<40, 1<<41), func(answer) {}), w.node()
		n.connect(liar.machine, w.honest())
		n.expectSynced(time.Second)
		if liar.asked.Load() > 0 {
			t.Error("a peer was asked for heights below its base")
		}
	})
}

func TestSilentPeerIsOutrun(t *testing.T) {
	expectOutrun(t, claim(1, 1<<40), func(_ *world, a answer) { a.sleep(time.Hour) })
}

func TestPeerThatHangsUpAtOnceIsOutrun(t *testing.T) {
	expectOutrun(t, claim(1, 1<<40), func(*world, answer) {})
}

func TestPeerThatSendsOneBlockAtATimeIsOutrun(t *testing.T) {
	expectOutrun(t, claim(1, 14), func(w *world, a answer) {
		if a.sleep(4 * time.Second) {
			a.send(w.block(a.From))
		}
	})
}

// trickle begins a frame of 30 MiB, and sends some bytes of it each second.
func trickle(a answer, bytesPerSecond int) {
	_ = a.Flush()
	_, err := a.stream.Write(binary.AppendUvarint(nil, 30<<20))
	for chunk := make([]byte, bytesPerSecond); err == nil && a.sleep(time.Second); {
		_, err = a.stream.Write(chunk)
	}
}

func TestDrippingPeerIsOutrun(t *testing.T) {
	expectOutrun(t, claim(1, 1<<40), func(_ *world, a answer) { trickle(a, 1) })
}

func TestPeerThatPadsAboveTheMinimumRateIsOutrun(t *testing.T) {
	expectOutrun(t, claim(1, 1<<40), func(_ *world, a answer) { trickle(a, 20<<10) })
}

func TestPaddingCannotOutgrowTheWindow(t *testing.T) {
	w := &world{tb: t, genesis: chaintest.Genesis(1)}
	sent := make(chan error, 1)
	liar := w.script(claim(1, 1<<40), func(a answer) {
		if a.From == 1 { // the next block may be of any size
			a.sleep(time.Hour)
			return
		}
		_ = a.Flush()
		_, err := a.stream.Write(append(binary.AppendUvarint(nil, 35<<20), make([]byte, 35<<20-1)...))
		select {
		case sent <- err:
		default:
		}
	})
	n := w.node()
	n.connect(liar.machine)
	n.await("the frame to end", 2*time.Minute, func() bool { return len(sent) > 0 })
	if <-sent == nil {
		t.Fatal("a frame far over the request's allowance was read")
	}
}
