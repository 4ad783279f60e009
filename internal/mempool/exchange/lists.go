package exchange

import (
	"slices"
	"time"
)

// list is what a name stands for. All offers of the same transactions share
// one, which makes a repeated offer cost next to nothing.
type list struct {
	name  uint64
	ids   []uint64 // nil while only the name is known
	sizes []uint32
	bytes int64
	refs  int

	askedAt time.Time // when a peer was last asked for ids
	waiting int       // unsettled offers
	checked bool      // one offer of it has been through
	counted bool      // in the backlog

	// What follows holds only within a generation: a transaction that has left
	// the pool may come again.
	generation uint64
	doneBelow  int64    // offers made below this height have nothing to add
	holders    []uint64 // the sessions that offered it
}

func (l *list) amount() amount { return amount{len(l.ids), l.bytes} }

// lists finds a list by its name for as long as anything refers to it.
type lists struct {
	byName     map[uint64]*list
	generation uint64
	backlog    amount

	recent     []*list
	recentCost int
}

// acquire returns the list of that name, with a reference to release.
func (t *lists) acquire(name uint64) *list {
	l := t.byName[name]
	if l == nil {
		l = &list{name: name}
		t.byName[name] = l
	}
	l.refs++
	return l
}

func (t *lists) release(l *list) {
	if l.refs--; l.refs == 0 {
		delete(t.byName, l.name)
	}
}

// intern is acquire for a list whose content is at hand.
func (t *lists) intern(ids []uint64, sizes []uint32) *list {
	name := nameOf(ids, sizes)
	if l := t.byName[name]; l != nil && l.ids != nil && (!slices.Equal(l.ids, ids) || !slices.Equal(l.sizes, sizes)) {
		// A peer knows our salt, so it can give two lists of its own one name.
		// This one stays out of the table.
		return &list{ids: ids, sizes: sizes, bytes: total(sizes), refs: unlisted}
	}
	l := t.acquire(name)
	if l.ids == nil {
		l.ids, l.sizes, l.bytes = ids, sizes, total(sizes)
		t.account(l)
		t.remember(l)
	}
	return l
}

// unlisted is a count of references that never falls to zero.
const unlisted = 2

func total(sizes []uint32) (bytes int64) {
	for _, size := range sizes {
		bytes += int64(size)
	}
	return bytes
}

func (t *lists) remember(l *list) {
	l.refs++
	t.recent = append(t.recent, l)
	t.recentCost += len(l.ids) + listCost
	for t.recentCost > recentCost {
		oldest := shift(&t.recent)
		t.recentCost -= len(oldest.ids) + listCost
		t.release(oldest)
	}
}

// account keeps a list in the backlog while it awaits its first check.
func (t *lists) account(l *list) {
	counts := l.waiting > 0 && l.ids != nil && !l.checked
	switch {
	case counts && !l.counted:
		t.backlog.add(l.amount())
	case !counts && l.counted:
		t.backlog.remove(l.amount())
	}
	l.counted = counts
}

// current returns l, less what it knew in an earlier generation.
func (t *lists) current(l *list) *list {
	if l.generation != t.generation {
		l.generation, l.doneBelow, l.holders = t.generation, 0, l.holders[:0]
	}
	return l
}

// shift removes the first element of a queue, and lets go of it.
func shift[T any](queue *[]T) T {
	first := (*queue)[0]
	clear((*queue)[:1])
	*queue = (*queue)[1:]
	return first
}
