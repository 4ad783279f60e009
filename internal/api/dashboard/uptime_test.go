package dashboard

import (
	"slices"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestThisNodesStripComesFirstEvenOnceItHasLeftALargeSet(t *testing.T) {
	c := chaintest.New(t, append([]int64{1}, slices.Repeat([]int64{10}, shownValidators+4)...)...)
	self := chaintest.Key(0).PubKey()
	record := uptime.Load(nil, 0, new(self.Address()))
	updates := []chain.ValidatorUpdate{{PubKey: self}}
	for _, flag := range []chain.SigFlag{chain.SigNil, chain.SigAbsent, chain.SigCommit, chain.SigCommit} {
		block, _ := c.Block()
		commit := c.Commit(0, block.ID())
		commit.Signatures[len(commit.Signatures)-1].Flag = flag // the least power
		c.Apply(block, commit, chain.Outcome{ValidatorUpdates: updates})
		record.OnCommit(block.Head, c.State.LastValidators)
		updates = nil
	}
	view := New(Node{Genesis: c.Genesis, Uptime: record.View, Validators: func() *chain.ValidatorSet { return c.State.Validators }}).uptime()
	if view.First != 1 || view.Last != 3 || len(view.Strips) != shownValidators || view.Omitted != 5 {
		t.Fatalf("blocks %d to %d, %d strips, %d omitted", view.First, view.Last, len(view.Strips), view.Omitted)
	}
	if own := view.Strips[0]; !own.Self || !own.Left || own.Marks != "nm-" || own.Percent != 50 {
		t.Errorf("the first is %+v", own)
	}
	proposals := 0
	for i, strip := range view.Strips[1:] {
		if strip.Address != c.State.Validators.At(i).Address.String() || strip.Self || strip.Left || strings.ToLower(strip.Marks) != "sss" {
			t.Errorf("validator %d has %+v", i, strip)
		}
		proposals += strings.Count(strip.Marks, "S")
	}
	if proposals != 3 {
		t.Errorf("%d proposals in three blocks", proposals)
	}
}
