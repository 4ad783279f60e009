package rowset

import (
	"encoding/binary"
	"fmt"
)

// A compact sequence packs units end to end, each after its varint length.
// Every share's header ends with the offset of the first unit to begin in it.
const (
	unitOffsetSize     = 4
	compactHeaderSize  = sequenceLenOffset + unitOffsetSize
	compactPayloadSize = ShareSize - compactHeaderSize
)

// TxSize returns the bytes of a square's [Capacity] that a transaction of the
// given length takes, its length prefix included.
func TxSize(length int) int { return varintSize(length) + length }

// compactShares returns the number of shares in a sequence of size bytes.
func compactShares(size int) int {
	if size <= 0 {
		return 0
	}
	// Dividing first keeps the largest sizes from overflowing.
	rest := size%compactPayloadSize + sequenceLenSize
	return size/compactPayloadSize + ceilDiv(rest, compactPayloadSize)
}

// compactShareOf returns which share of a sequence holds the byte at offset.
func compactShareOf(offset int) int { return (offset + sequenceLenSize) / compactPayloadSize }

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// compactWriter writes one compact sequence into zeroed shares.
type compactWriter struct {
	shares     []byte
	namespace  string
	pos        int // of the next byte; a multiple of ShareSize between shares
	unitOffset int // position of the open share's unit offset; 0 once written
}

// writeCompact writes units, whose sizes add up to size, into zeroed shares.
func writeCompact(shares []byte, namespace string, units [][]byte, size int) {
	if len(units) == 0 {
		return
	}
	shares[infoOffset] = infoStartsSequence
	binary.BigEndian.PutUint32(shares[sequenceLenOffset:], uint32(size))

	w := compactWriter{shares: shares, namespace: namespace}
	var prefix [binary.MaxVarintLen64]byte
	for _, unit := range units {
		w.markUnit()
		w.write(binary.AppendUvarint(prefix[:0], uint64(len(unit))))
		w.write(unit)
	}
}

// makeRoom opens the next share if the last one is full.
func (w *compactWriter) makeRoom() {
	if w.pos%ShareSize != 0 {
		return
	}
	copy(w.shares[w.pos:], w.namespace)
	if w.pos == 0 {
		w.pos += sequenceLenSize
	}
	w.pos += compactHeaderSize
	w.unitOffset = w.pos - unitOffsetSize
}

// markUnit records that a unit begins here, if it is the share's first.
func (w *compactWriter) markUnit() {
	w.makeRoom()
	if w.unitOffset != 0 {
		binary.BigEndian.PutUint32(w.shares[w.unitOffset:], uint32(w.pos%ShareSize))
		w.unitOffset = 0
	}
}

func (w *compactWriter) write(b []byte) {
	for len(b) > 0 {
		w.makeRoom()
		shareEnd := w.pos - w.pos%ShareSize + ShareSize
		n := copy(w.shares[w.pos:shareEnd], b)
		w.pos += n
		b = b[n:]
	}
}

// readCompact returns a copy of the sequence that starts at a share, or nil if
// the share is missing or of another namespace. It is lenient: only writing the
// units again shows the shares to be canonical.
func (r shareRun) readCompact(first int, namespace string) ([]byte, error) {
	if first >= r.len() || !inNamespace(r.at(first), namespace) {
		return nil, nil
	}
	room := (r.len()-first)*compactPayloadSize - sequenceLenSize
	size := binary.BigEndian.Uint32(r.at(first)[sequenceLenOffset:])
	if int64(size) > int64(room) {
		return nil, fmt.Errorf("a sequence of %d bytes in shares that hold %d", size, room)
	}
	sequence := make([]byte, size)
	r.readPayload(sequence, first, compactHeaderSize)
	return sequence, nil
}

// splitUnits counts before it allocates, since a unit can be a single byte. The
// result has the capacity for spare more.
func splitUnits(sequence []byte, spare int) ([][]byte, error) {
	count := 0
	for rest := sequence; len(rest) > 0; count++ {
		var ok bool
		if _, rest, ok = cutUnit(rest); !ok {
			return nil, fmt.Errorf("transaction %d runs past the end of its sequence", count)
		}
	}
	units := make([][]byte, count, count+spare)
	for i := range units {
		units[i], sequence, _ = cutUnit(sequence)
	}
	return units, nil
}

func cutUnit(b []byte) (unit, rest []byte, ok bool) {
	length, n := binary.Uvarint(b)
	if n <= 0 || length > uint64(len(b)-n) {
		return nil, nil, false
	}
	end := n + int(length)
	return b[n:end:end], b[end:], true
}
