package mempool

// cache is a map that forgets its oldest key to make room for a new one.
type cache[V any] struct {
	size   int
	values map[key]V
	ring   []key
	oldest int // an index in ring, once that is full
}

func newCache[V any](size int) cache[V] { return cache[V]{size: size, values: make(map[key]V)} }

func (c *cache[V]) has(k key) bool {
	_, ok := c.values[k]
	return ok
}

// put keeps the age of a key that is already there.
func (c *cache[V]) put(k key, v V) {
	switch {
	case c.size <= 0:
		return
	case c.has(k):
	case len(c.ring) < c.size:
		c.ring = append(c.ring, k)
	default:
		delete(c.values, c.ring[c.oldest])
		c.ring[c.oldest] = k
		c.oldest = (c.oldest + 1) % c.size
	}
	c.values[k] = v
}
