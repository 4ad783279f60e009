package light

import (
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

func TestFullBlocksAreFollowedOnUnderTwoPercentOfTheirBytes(t *testing.T) {
	if testing.Short() {
		t.Skip("large squares are slow under the race detector")
	}
	t.Parallel()
	h := newHistory(t)
	first := h.serve(nil)
	second := h.serve(nil, first)
	servers := []*server{first, second, h.serve(nil, first, second)}
	r := follow(t, h.options(), first)
	background(t, r.o.Host.Run)
	await.True(t, "the DHT leads to the others", func() bool { return len(shares.Servers(r.o.Host)) == len(servers) })

	h.grow(3, rowset.Capacity(128)-16)
	for _, report := range r.expect(3, "1-3 available") {
		if report.Width != 128 || report.Samples != DefaultSamples || report.Peers < 2 || report.Confidence < 0.9999 {
			t.Errorf("%+v", report)
		}
	}
	var received int64
	for _, s := range servers {
		received += s.sent.Load()
	}
	share := float64(received) / float64(h.bytes)
	t.Logf("received %d bytes for %d, or %.2f%%", received, h.bytes, 100*share)
	if share >= 0.02 || received < r.o.Host.Traffic().In {
		t.Errorf("the streams alone had %d bytes", r.o.Host.Traffic().In)
	}
}

// withhold keeps back k+1 shares in each of k+1 rows of block 2.
func withhold(r protocols.SharesRequest, a *protocols.SharesAnswer) bool {
	for i := range a.Proofs {
		if r.Height == 2 && max(r.Cells[i].Row, r.Cells[i].Column) <= r.Data.Width() {
			a.Proofs[i] = nil
		}
	}
	return true
}

// ignore gives no answer about the shares of block 2.
func ignore(r protocols.SharesRequest, _ *protocols.SharesAnswer) bool {
	return r.Query != protocols.QueryShares || r.Height != 2
}

func TestBlockIsFlaggedIfItsServersWithholdEnoughToPreventARebuild(t *testing.T) {
	for name, tell := range map[string]lie{"just enough": withhold, "in silence": ignore} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newHistory(t)
			h.grow(3, 100_000)
			o := h.options()
			o.Samples, o.Patience = 100, 50*time.Millisecond // it is fooled once in 10^15 runs
			r := follow(t, o, h.serve(tell), h.serve(tell), h.serve(tell))
			report := r.expect(3, "1-1 available", "2-2 withheld", "3-3 available")[1]
			hidden := slices.DeleteFunc(chooseCells(r.sampler.secret, h.headers[2].Commit.BlockID, o.Samples), func(c protocols.Cell) bool {
				return name == "just enough" && max(c.Row, c.Column) > report.Width
			})
			if report.Missing != len(hidden) || report.Confidence != 0 {
				t.Errorf("%d samples are withheld, and the report is %+v", len(hidden), report)
			}
			r.stop()
			follow(t, o).awaitLog("withheld in earlier runs\" heights=[2]")
		})
	}
}

func TestOneHonestServerMakesABlockAvailable(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(3, 100_000)
	o := h.options()
	o.Samples, o.Patience = 100, time.Nanosecond
	forger := h.serve(func(_ protocols.SharesRequest, a *protocols.SharesAnswer) bool {
		for _, proof := range a.Proofs {
			proof[10]++
		}
		return true
	})
	r := follow(t, o, h.serve(withhold), h.serve(ignore), forger, h.serve(nil))
	r.expect(3, "1-3 available")
	r.awaitBan(forger)
}

func TestNoAnswerIsNotWithholding(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(2, 1000)
	var asked atomic.Bool
	dying := h.serve(func(r protocols.SharesRequest, _ *protocols.SharesAnswer) bool {
		if r.Query == protocols.QueryShares {
			asked.Store(true)
		}
		return !asked.Load()
	})
	o := h.options()
	o.Patience = time.Nanosecond
	r := follow(t, o, dying)
	r.awaitLog(errNoHolder.Error())
	if reports := r.soFar(); len(reports) > 0 {
		t.Fatalf("with nobody to ask it reported %+v", reports)
	}
	check(t, r.o.Host.Libp2p().Connect(t.Context(), h.serve(nil).info))
	r.expect(2, "1-2 available")
}

func TestBlockPrunedAfterItsHeaderCameIsNotWithheld(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(3, 1000)
	r := follow(t, h.options(), h.serve(func(r protocols.SharesRequest, a *protocols.SharesAnswer) bool {
		if r.Query == protocols.QueryShares && r.Height < 3 {
			a.Base, a.Proofs = 3, nil
		}
		return true
	}))
	r.expect(3, "1-2 pruned", "3-3 available")
}

func TestConfidenceIsHowOftenWithholdingIsNoticed(t *testing.T) {
	const trials = 20_000
	for _, c := range []struct{ k, samples int }{{1, 32}, {2, 3}, {2, 32}, {8, 2}, {128, 5}} {
		noticed, samples := 0, 0
		for i := range trials {
			id := chaintest.BlockID("block")
			id.Data = chain.DataID{Rows: uint32(2 * c.k)}
			cells := chooseCells([32]byte{byte(i), byte(i >> 8)}, id, c.samples)
			if samples = len(cells); slices.ContainsFunc(cells, func(cell protocols.Cell) bool { return min(cell.Row, cell.Column) >= c.k-1 }) {
				noticed++
			}
		}
		want, got := confidence(c.k, samples), float64(noticed)/trials
		if math.Abs(got-want) > 0.01 || samples < c.samples && got != 1 {
			t.Errorf("%+v: noticed %.4f with %d samples, and claimed %.4f", c, got, samples, want)
		}
	}
}
