package index

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/rowcast/rowcast/internal/comet"
)

// A key is a term and then a height in 8 bytes, so a term that a block repeats
// costs one key. Text in a term follows its length, and so is never syntax. A hit
// is two varints: a transaction's place in its block, and an event's place in that.
const (
	progressKey  = 'p' // alone: the indexed height
	journalSpace = 'j' // → the height's other terms, by which they are deleted
	countSpace   = 'n' // → the number of transactions
	hashSpace    = 'h' // hash → hits, with the result's code for an event
	txSpace      = 't' // tag, value → hits
	blockSpace   = 'b' // tag, value → hits
)

const (
	heightSize = 8
	maxHeight  = math.MaxInt64 - 1

	// No query can spell out longer text. Such a value has its digest in the term
	// and itself before the hits, and such a tag is left out.
	maxText = comet.MaxQueryLength
)

var errDamaged = errors.New("a record of the index is damaged")

// setter writes a key, or deletes it if value is nil.
type setter func(key, value []byte)

func appendHeight(term []byte, height int64) []byte {
	return binary.BigEndian.AppendUint64(term, uint64(height))
}

func heightOf(key []byte) int64 { return int64(binary.BigEndian.Uint64(key[len(key)-heightSize:])) }

func heightRange(term []byte, from, through int64) (start, end []byte) {
	term = slices.Clip(term)
	return appendHeight(term, from), appendHeight(term, through+1)
}

func appendText(b []byte, text string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

func cutText(b []byte) (text, rest []byte, err error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errDamaged
	}
	return b[n : n+int(size)], b[n+int(size):], nil
}

// appendValue completes the term of an attribute, which starts with its space and tag.
func appendValue(term []byte, value string) []byte {
	if len(value) > maxText {
		digest := sha256.Sum256([]byte(value))
		return append(append(term, 1), digest[:]...)
	}
	return appendText(append(term, 0), value)
}

// valueRange holds all that appendValue makes of a tag.
func valueRange(tag []byte) (start, end []byte) { return tag, append(slices.Clip(tag), 2) }

// shortValues is what precedes the length of each value that is spelt out in its term.
func shortValues(tag []byte) []byte { return append(slices.Clip(tag), 0) }

// longValueRange holds the others.
func longValueRange(tag []byte) (start, end []byte) {
	return append(slices.Clip(tag), 1), append(slices.Clip(tag), 2)
}

// cutValue takes what follows the tag in a key, and that key's record.
func cutValue(key, record []byte) (value, hits []byte, err error) {
	if key[0] == 1 {
		return cutText(record)
	}
	value, _, err = cutText(key[1:])
	return value, record, err
}

func appendHit(hits []byte, tx int, event uint32) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(hits, uint64(tx)), uint64(event))
}

func cutHit(hits []byte) (tx, event uint32, rest []byte, err error) {
	var numbers [2]uint32
	for i := range numbers {
		v, n := binary.Uvarint(hits)
		if n <= 0 {
			return 0, 0, nil, errDamaged
		}
		numbers[i], hits = uint32(v), hits[n:]
	}
	return numbers[0], numbers[1], hits, nil
}
