package shares

import (
	"math"
	"strconv"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/singleflight"

	"github.com/rowcast/rowcast/rowset"
)

// cache keeps the extended squares that were used last, by height. It holds at
// most limit bytes, or one square if that alone is larger.
type cache struct {
	limit   int
	flights singleflight.Group

	mu      sync.Mutex
	squares *simplelru.LRU[int64, square]
	bytes   int
}

type square struct {
	prover *rowset.Prover
	bytes  int
}

func newCache(limit int) *cache {
	c := &cache{limit: limit}
	// It fails only for a size below 1.
	c.squares, _ = simplelru.NewLRU(math.MaxInt, func(_ int64, s square) { c.bytes -= s.bytes })
	return c
}

func (c *cache) get(height int64) (*rowset.Prover, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s, ok := c.squares.Get(height)
	return s.prover, ok
}

// extend extends and keeps prover, unless it can return another caller's.
func (c *cache) extend(height int64, prover *rowset.Prover, bytes int) (*rowset.Prover, error) {
	extended, err, _ := c.flights.Do(strconv.FormatInt(height, 10), func() (any, error) {
		if earlier, ok := c.get(height); ok {
			return earlier, nil
		}
		err := prover.Extend()
		if err == nil {
			c.add(height, square{prover, bytes})
		}
		return prover, err
	})
	return extended.(*rowset.Prover), err
}

func (c *cache) add(height int64, s square) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.bytes+s.bytes > c.limit && c.squares.Len() > 0 {
		c.squares.RemoveOldest()
	}
	c.squares.Add(height, s)
	c.bytes += s.bytes
}
