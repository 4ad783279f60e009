package blocksync_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// accuseEveryHeight has each block carry evidence of the height before it.
func (w *world) accuseEveryHeight(alter func(*chain.Evidence)) {
	var last []*chain.Evidence
	w.beforeBlock = func(c *chaintest.Chain) {
		c.Evidence, last = last, []*chain.Evidence{c.DoubleVote(0, 0), c.DoubleVote(1, 0)}
		alter(last[1])
	}
}

func TestBlocksWithEvidenceAreSynced(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.accuseEveryHeight(func(*chain.Evidence) {})
		w.build(10, 0)
		n := w.node()
		n.connect(w.honest())
		n.expectSynced(5 * time.Second)
		if head := must(n.store.Head(9))(t); len(head.Evidence) != 2 {
			t.Errorf("block 9 has %d pieces of evidence", len(head.Evidence))
		}
	})
}

func TestForgedEvidenceInADecidedBlockNeverReachesTheApplication(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.accuseEveryHeight(func(e *chain.Evidence) {
			if e.Height() == 4 {
				e.VoteB.Signature[0]++
			}
		})
		w.build(10, 0)
		server, n := w.honest(), w.assemble()
		n.run(n.engine.Run)
		n.connect(server)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := n.syncer.Run(ctx); err == nil || !strings.Contains(err.Error(), "bad signature") || n.store.Height() != 4 {
			t.Fatalf("got %v with %d blocks stored, want a bad signature after four", err, n.store.Height())
		}
	})
}
