package index

import (
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

// maxBacklogBytes is reached only with one height that is larger.
const maxBacklogBytes = 8 << 20

// outcome is all that the index needs of a height.
type outcome struct {
	height  int64
	hashes  []chain.Hash
	results *abci.ResponseFinalizeBlock
}

// backlog holds the outcomes that wait to be indexed. One that finds no room is
// read back from the store, and its transactions are hashed again.
type backlog struct {
	mu      sync.Mutex
	waiting []sizedOutcome // by height
	bytes   int
}

type sizedOutcome struct {
	outcome
	bytes int
}

func (b *backlog) offer(o outcome) {
	const structure = 256 // around a result
	bytes := o.results.Size() + (1+len(o.hashes))*structure
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.waiting) == 0 || b.bytes+bytes <= maxBacklogBytes {
		b.waiting, b.bytes = append(b.waiting, sizedOutcome{o, bytes}), b.bytes+bytes
	}
}

// take also drops the heights below.
func (b *backlog) take(height int64) (o outcome, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.waiting) > 0 && b.waiting[0].height <= height {
		o, b.bytes = b.waiting[0].outcome, b.bytes-b.waiting[0].bytes
		b.waiting[0] = sizedOutcome{}
		b.waiting = b.waiting[1:]
	}
	return o, o.height == height
}
