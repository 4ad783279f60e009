package mempool

import (
	"slices"
	"testing"
)

func TestCountsTellRefusalsAndEvictionsApart(t *testing.T) {
	f := newFixture(t, func(cfg *Config) { cfg.MaxTxs = 3 })
	var sizes []int
	f.OnAdmit(func(bytes int) { sizes = append(sizes, bytes) })
	f.app.refused["bad"] = true
	for _, tx := range []string{"bad", "a", "a", "bb", "ccc", "full", "still full"} {
		_ = f.offer(tx) // the counts tell
	}
	f.app.refused["bb"] = true
	f.commit("a")
	f.expectReap(-1, -1, "ccc")
	if got, want := f.Counts(), (Counts{Invalid: 1, NoRoom: 2, Evicted: 1, Rechecks: 2}); got != want || !slices.Equal(sizes, []int{1, 2, 3}) {
		t.Errorf("got %+v and sizes %v, want %+v", got, sizes, want)
	}
}
