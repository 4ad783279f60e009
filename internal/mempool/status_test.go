package mempool

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
)

func (f *fixture) expectStatus(tx string, state State, code uint32, reason string) {
	f.tb.Helper()
	if got := f.Status(sha256.Sum256([]byte(tx))); got.State != state || got.Code != code || !strings.Contains(got.Reason, reason) {
		f.tb.Errorf("%.20q is %+v, want %s with code %d and %q", tx, got, state, code, reason)
	}
}

func TestEveryWayOutOfThePoolLeavesAStatus(t *testing.T) {
	for _, cacheSize := range []int{0, 10} {
		f := newFixture(t, func(c *Config) { c.CacheSize, c.MaxTxs = cacheSize, 5 })
		f.app.gas["greedy"] = 100
		f.add("good", "failing", "stale", "greedy", "waiting")
		if f.offer("late") == nil {
			t.Fatal("the pool is not full")
		}
		f.app.refused["stale"], f.state.Params.MaxGas = true, 10
		must(t, f.Update(t.Context(), f.state, hashesOf([][]byte{[]byte("good"), []byte("failing")}), []*abci.ExecTxResult{{}, {Code: 7}}, noCommit))
		f.expectReap(-1, -1, "waiting")
		f.expectStatus("late", Rejected, 0, "mempool is full")

		// No number of refusals erases the rest.
		for i := range maxRefusals + 1 {
			tx := fmt.Sprint(i)
			f.app.refused[tx] = true
			_ = f.offer(tx)
		}
		f.expectStatus("0", Unknown, 0, "")
		f.expectStatus("1", Rejected, 1, "")
		f.expectStatus("good", Committed, 0, "")
		f.expectStatus("failing", Committed, 7, "")
		f.expectStatus("stale", Rejected, 1, "recheck")
		f.expectStatus("greedy", Evicted, 0, "max_gas")
		f.expectStatus("waiting", Pending, 0, "")

		f.app.gas["greedy"] = 1
		f.add("greedy")
		f.expectStatus("greedy", Pending, 0, "")
		f.commit("greedy")
		f.expectStatus("greedy", Committed, 0, "")
	}
}
