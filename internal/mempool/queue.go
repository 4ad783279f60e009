package mempool

import "slices"

type entry struct {
	key     key
	tx      []byte
	gas     int64
	pending bool
}

// queue holds the pending transactions, each once. Entries never move and their
// slots are reused, so admission allocates nothing and a scan can pause.
type queue struct {
	slots []entry
	free  []uint32 // indexes in slots, as are the next two
	order []uint32 // of admission; keeps removed entries until compact
	byID  table    // of pending entries
	bytes int64
}

func newQueue() queue { return queue{byID: newTable()} }

func (q *queue) len() int { return q.byID.used }

// withID returns the entry with this short ID, or nil. It is good until the next push.
func (q *queue) withID(id uint64) *entry {
	if i, ok := q.byID.get(id); ok {
		return &q.slots[i]
	}
	return nil
}

func (q *queue) get(k *key) *entry {
	if e := q.withID(k.id); e != nil && e.key.hash == k.hash {
		return e
	}
	return nil
}

// push needs the short ID to be free.
func (q *queue) push(k *key, tx []byte, gas int64) {
	i := uint32(len(q.slots))
	if last := len(q.free) - 1; last >= 0 {
		i, q.free = q.free[last], q.free[:last]
	} else {
		q.slots = append(q.slots, entry{})
	}
	q.slots[i] = entry{*k, tx, gas, true}
	q.order = append(q.order, i)
	q.byID.add(k.id, i)
	q.bytes += int64(len(tx))
}

func (q *queue) remove(e *entry) {
	q.byID.remove(e.key.id)
	q.bytes -= int64(len(e.tx))
	e.tx, e.pending = nil, false
}

func (q *queue) compact() {
	q.order = slices.DeleteFunc(q.order, func(i uint32) bool {
		if !q.slots[i].pending {
			q.free = append(q.free, i)
		}
		return !q.slots[i].pending
	})
}
