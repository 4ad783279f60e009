package rowset

import (
	"cmp"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/rowset/internal/erasure"
)

// minParallelWidth is the least width at which goroutines repay their cost.
const minParallelWidth = 32

// coder holds what all squares of one width share.
type coder struct {
	width   int
	padding paddingRow
	workers sync.Pool

	// code is built late because widths above 128 can need 74 MiB of tables,
	// which a header alone should not cost.
	code func() (*erasure.Code, error)
}

// paddingRow is a row of nothing but tail padding.
type paddingRow struct {
	data   []byte
	leaves []digest
	root   Root
}

// worker is one goroutine's scratch memory.
type worker struct {
	tree
	right  []byte   // the right half of the row in hand
	leaves []digest // of a row that is being checked
	shards [][]byte // cleared between uses, so that the pool pins no square
}

func newCoder(width int) *coder {
	c := &coder{width: width}
	c.code = sync.OnceValues(func() (*erasure.Code, error) { return erasure.New(width) })
	c.workers.New = func() any {
		return &worker{
			tree:   newTree(width),
			right:  make([]byte, c.rowSize()),
			leaves: make([]digest, 2*width),
			shards: make([][]byte, 2*width),
		}
	}

	w := c.takeWorker()
	defer c.releaseWorker(w)
	p := &c.padding
	p.data, p.leaves = make([]byte, c.rowSize()), make([]digest, 2*width)
	writePadding(p.data, tailPaddingNamespace)
	// Equal shares are a constant polynomial, so the row is its own extension.
	p.root = w.hashRow(p.leaves, p.data, p.data, true)
	return c
}

func (c *coder) rowSize() int { return c.width * ShareSize }

func (c *coder) takeWorker() *worker { return c.workers.Get().(*worker) }

func (c *coder) releaseWorker(w *worker) {
	clear(w.shards)
	c.workers.Put(w)
}

// rowRoot extends the left half of a row, fills leaves and returns its root.
func (c *coder) rowRoot(w *worker, index int, left []byte, leaves []digest) (Root, error) {
	// Hashing comes first because it is slow enough to hide fetching the row.
	original := index < c.width
	w.hashLeaves(leaves[:c.width], left, original)
	for i := range c.width {
		w.shards[i] = left[i*ShareSize:][:ShareSize]
		w.shards[c.width+i] = w.right[i*ShareSize:][:ShareSize]
	}
	if err := c.encode(w.shards); err != nil {
		return Root{}, err
	}
	w.hashLeaves(leaves[c.width:], w.right, false)
	return w.joinRow(leaves, left, original), nil
}

// encode computes the second half of shards from the first.
func (c *coder) encode(shards [][]byte) error {
	code, err := c.code()
	if err != nil {
		return err
	}
	return code.Encode(shards)
}

// forEach runs job for each i in [0, n), until one fails. The caller's goroutine
// takes part, and is joined by one for each other core if the width warrants it.
func (c *coder) forEach(n int, job func(w *worker, i int) error) error {
	var next atomic.Int64
	work := func() error {
		w := c.takeWorker()
		defer c.releaseWorker(w)
		for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
			if err := job(w, int(i)); err != nil {
				next.Store(int64(n))
				return err
			}
		}
		return nil
	}
	if c.width < minParallelWidth {
		return work()
	}
	var group errgroup.Group
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		group.Go(work)
	}
	return cmp.Or(work(), group.Wait())
}
