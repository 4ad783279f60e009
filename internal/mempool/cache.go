package mempool

import "github.com/rowcast/rowcast/chain"

// key finds a transaction. Tables are indexed by its short ID alone, which keeps
// them small. Peers know the salt and could make two transactions of their own
// collide, so the hash has the last word.
type key struct {
	id   uint64
	hash chain.Hash
}

// cache is a map that forgets its oldest key to make room for a new one.
type cache[V any] struct {
	size   int
	byID   table // an index in ring
	ring   []record[V]
	oldest int // an index in ring, once that is full
}

type record[V any] struct {
	key   key
	value V
}

func newCache[V any](size int) cache[V] { return cache[V]{size: size, byID: newTable()} }

// withID returns the record of the transaction with this short ID, or nil.
func (c *cache[V]) withID(id uint64) *record[V] {
	if i, ok := c.byID.get(id); ok {
		return &c.ring[i]
	}
	return nil
}

// get returns nil if the key is not there.
func (c *cache[V]) get(k *key) *V {
	if r := c.withID(k.id); r != nil && r.key.hash == k.hash {
		return &r.value
	}
	return nil
}

// put keeps the age of a key that is already there.
func (c *cache[V]) put(k *key, v V) {
	switch r := c.withID(k.id); {
	case c.size <= 0:
	case r != nil:
		*r = record[V]{*k, v}
	case len(c.ring) < c.size:
		c.byID.add(k.id, uint32(len(c.ring)))
		c.ring = append(c.ring, record[V]{*k, v})
	default:
		c.byID.remove(c.ring[c.oldest].key.id)
		c.byID.add(k.id, uint32(c.oldest))
		c.ring[c.oldest] = record[V]{*k, v}
		if c.oldest++; c.oldest == c.size {
			c.oldest = 0
		}
	}
}
