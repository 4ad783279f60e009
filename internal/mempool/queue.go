package mempool

import (
	"crypto/sha256"
	"slices"
	"sort"
)

// key is the SHA-256 of a transaction.
type key [sha256.Size]byte

type entry struct {
	key     key
	tx      []byte
	gas     int64
	serial  uint64 // rises in the order of admission, from 1
	local   bool   // came from a client of this node, so it is ours to publish
	removed bool
}

// queue holds the pending transactions, each once.
type queue struct {
	order  []*entry // by serial; keeps removed entries until compact
	byKey  map[key]*entry
	bytes  int64
	serial uint64 // the last one given
}

func newQueue() queue { return queue{byKey: make(map[key]*entry)} }

func (q *queue) len() int { return len(q.byKey) }

func (q *queue) has(k key) bool { return q.byKey[k] != nil }

func (q *queue) push(e *entry) {
	q.serial++
	e.serial = q.serial
	q.order = append(q.order, e)
	q.byKey[e.key] = e
	q.bytes += int64(len(e.tx))
}

func (q *queue) remove(k key) {
	if e := q.byKey[k]; e != nil {
		delete(q.byKey, k)
		q.bytes -= int64(len(e.tx))
		e.tx, e.removed = nil, true
	}
}

func (q *queue) compact() {
	q.order = slices.DeleteFunc(q.order, func(e *entry) bool { return e.removed })
}

// after returns the entries admitted after the given serial.
func (q *queue) after(serial uint64) []*entry {
	return q.order[sort.Search(len(q.order), func(i int) bool { return q.order[i].serial > serial }):]
}
