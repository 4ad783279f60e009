package mempool

// cache is a set that forgets its oldest key to make room for a new one.
type cache struct {
	size   int
	keys   map[key]struct{}
	ring   []key
	oldest int // an index in ring, once that is full
}

func newCache(size int) cache { return cache{size: size, keys: make(map[key]struct{})} }

func (c *cache) has(k key) bool {
	_, ok := c.keys[k]
	return ok
}

func (c *cache) add(k key) {
	if c.size <= 0 || c.has(k) {
		return
	}
	if len(c.ring) < c.size {
		c.ring = append(c.ring, k)
	} else {
		delete(c.keys, c.ring[c.oldest])
		c.ring[c.oldest] = k
		c.oldest = (c.oldest + 1) % c.size
	}
	c.keys[k] = struct{}{}
}
