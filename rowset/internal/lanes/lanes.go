// Package lanes computes SHA-256 of many messages of one size at once, each in
// its own vector lane.
//
// The kernels are chosen by what the processor has: AVX-512 hashes sixteen
// messages at a time, and the SHA extensions two. Elsewhere, and under the
// purego or noasm build tag, crypto/sha256 does the work. The assembly comes
// from asmgen.
package lanes

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
)

const (
	// BlockSize is the unit, in bytes, in which messages are read.
	BlockSize = sha256.BlockSize
	// Count is the most messages that a kernel takes. Multiples of it are the
	// cheapest batches.
	Count = 16

	lengthSize = 8
)

// Digest is the hash of one message.
type Digest = [sha256.Size]byte

// Span locates the same run of blocks in every message of a batch: that of
// message i begins at Data[i*Stride]. Since a message can be made of several
// spans, its bulk is hashed where it lies, and only its ends need be copied.
type Span struct {
	Data   []byte
	Stride int
	Blocks int
}

// Blocks returns how many blocks a message of size bytes takes with its padding.
func Blocks(size int) int { return (size+lengthSize)/BlockSize + 1 }

// Pad writes the padding for a message of size bytes at the end of blocks, which
// must end where the message's last block does. The padding depends on nothing
// else, so a buffer needs it only once.
func Pad(blocks []byte, size int) {
	padding := blocks[len(blocks)-(Blocks(size)*BlockSize-size):]
	clear(padding)
	padding[0] = 0x80
	binary.BigEndian.PutUint64(padding[len(padding)-lengthSize:], uint64(size)*8)
}

// Sum hashes len(digests) messages of size bytes. Each is its blocks in the
// spans, in order, and has been through [Pad]. Sum panics unless the spans hold
// all of those blocks.
func Sum(digests []Digest, size int, spans ...Span) { available().sum(digests, size, spans) }

func (k kernels) sum(digests []Digest, size int, spans []Span) {
	if len(digests) == 0 {
		return
	}
	checkBounds(len(digests), size, spans)
	for i := k.sumLeading(digests, spans); i < len(digests); i++ {
		sumOne(&digests[i], i, size, spans)
	}
}

// checkBounds stands in for the checks that assembly does not make.
func checkBounds(count, size int, spans []Span) {
	blocks := 0
	for _, s := range spans {
		overflow, last := bits.Mul(uint(count-1), uint(s.Stride))
		if s.Blocks < 1 || s.Blocks > len(s.Data)/BlockSize || overflow != 0 || last > uint(len(s.Data)-s.Blocks*BlockSize) {
			panic("lanes: a span is out of bounds")
		}
		blocks += s.Blocks
	}
	if blocks != Blocks(size) {
		panic("lanes: the spans do not add up to the padded message")
	}
}

func sumOne(digest *Digest, index, size int, spans []Span) {
	h := sha256.New()
	for _, s := range spans {
		n := min(size, s.Blocks*BlockSize)
		h.Write(s.Data[index*s.Stride:][:n])
		size -= n
	}
	h.Sum(digest[:0])
}
