package index

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
)

func TestBacklogKeepsTheOldestHeightsThatFit(t *testing.T) {
	var b backlog
	offer := func(height int64, bytes int) {
		b.offer(outcome{height: height, results: &abci.ResponseFinalizeBlock{AppHash: make([]byte, bytes)}})
	}
	expect := func(height int64, want bool) {
		t.Helper()
		if o, ok := b.take(height); ok != want || ok && o.height != height {
			t.Fatalf("height %d: got height %d, %t, want %t", height, o.height, ok, want)
		}
	}
	for height := range int64(4) {
		offer(height+1, maxBacklogBytes/4)
	}
	expect(2, true)
	expect(1, false)
	expect(3, true)
	expect(4, false)

	offer(5, 2*maxBacklogBytes)
	offer(6, 1)
	expect(5, true)
	expect(6, false)
	if b.bytes != 0 {
		t.Errorf("an empty backlog counts %d bytes", b.bytes)
	}
}
