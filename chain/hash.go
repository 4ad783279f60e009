package chain

import (
	"crypto/sha256"
	"fmt"
	"math/bits"
)

// Hash is a SHA-256 digest.
type Hash [sha256.Size]byte

// String returns upper-case hex.
func (h Hash) String() string { return fmt.Sprintf("%X", h[:]) }

const (
	leafPrefix = 0
	nodePrefix = 1
)

// merkleTree computes an RFC 6962 root from leaves given in order, without
// keeping them. The zero value is an empty tree.
type merkleTree struct {
	count   uint64
	peaks   [64]Hash // peaks[i] is the root of 2^i leaves if bit i of count is set
	scratch []byte
}

// leaf returns a buffer to which the caller appends a leaf before passing it to add.
func (t *merkleTree) leaf() []byte {
	if t.scratch == nil {
		t.scratch = make([]byte, 0, 128)
	}
	return append(t.scratch[:0], leafPrefix)
}

func (t *merkleTree) add(leaf []byte) {
	t.scratch = leaf
	node := Hash(sha256.Sum256(leaf))
	level := bits.TrailingZeros64(^t.count)
	for i := range level {
		node = hashNode(t.peaks[i], node)
	}
	t.peaks[level] = node
	t.count++
}

func (t *merkleTree) root() Hash {
	if t.count == 0 {
		return sha256.Sum256(nil)
	}
	node := t.peaks[bits.TrailingZeros64(t.count)]
	for rest := t.count & (t.count - 1); rest != 0; rest &= rest - 1 {
		node = hashNode(t.peaks[bits.TrailingZeros64(rest)], node)
	}
	return node
}

func hashNode(left, right Hash) Hash {
	b := [1 + 2*sha256.Size]byte{nodePrefix}
	copy(b[1:], left[:])
	copy(b[1+sha256.Size:], right[:])
	return sha256.Sum256(b[:])
}
