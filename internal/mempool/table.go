package mempool

import "math/rand/v2"

// table maps short IDs to indexes. Nearly every look-up misses the CPU's caches,
// and here it does so once, where a Go map of this size does three times.
type table struct {
	slots []slot // a power of two of them, at most half in use; probed linearly
	used  int
	shift uint
	mixer uint64 // secret, since peers know the salt of the IDs and could make them cluster
}

type slot struct {
	high, low uint32 // of the ID, apart so that a slot has 12 bytes
	index     uint32 // plus one; zero if the slot is free
}

func (s slot) id() uint64 { return uint64(s.high)<<32 | uint64(s.low) }

func newTable() table {
	return table{slots: make([]slot, 16), shift: 60, mixer: rand.Uint64() | 1}
}

func (t *table) home(id uint64) int { return int(id * t.mixer >> t.shift) }

// find returns the slot that has id, or the free one that would.
func (t *table) find(id uint64) int {
	at := t.home(id)
	for t.slots[at].index != 0 && t.slots[at].id() != id {
		at = (at + 1) & (len(t.slots) - 1)
	}
	return at
}

func (t *table) get(id uint64) (index uint32, ok bool) {
	index = t.slots[t.find(id)].index
	return index - 1, index != 0
}

// add needs id to be absent.
func (t *table) add(id uint64, index uint32) {
	if t.used++; 2*t.used > len(t.slots) {
		old := t.slots
		t.slots, t.shift = make([]slot, 2*len(old)), t.shift-1
		for _, s := range old {
			if s.index != 0 {
				t.slots[t.find(s.id())] = s
			}
		}
	}
	t.slots[t.find(id)] = slot{uint32(id >> 32), uint32(id), index + 1}
}

// remove needs id to be present. It closes the gap, so that no probe ends early.
func (t *table) remove(id uint64) {
	gap, mask := t.find(id), len(t.slots)-1
	for at := (gap + 1) & mask; t.slots[at].index != 0; at = (at + 1) & mask {
		if (at-t.home(t.slots[at].id()))&mask >= (at-gap)&mask {
			t.slots[gap], gap = t.slots[at], at
		}
	}
	t.slots[gap] = slot{}
	t.used--
}
