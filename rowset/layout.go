package rowset

import (
	"bytes"
	"fmt"
)

// MaxWidth is the largest width k of a square before it is extended.
const MaxWidth = 512

// Capacity returns the largest sum of [TxSize] that a square of the given width
// holds.
func Capacity(width int) int {
	return width*width*compactPayloadSize - sequenceLenSize
}

// WidthFor returns the smallest power of two whose [Capacity] holds size bytes.
// It may exceed [MaxWidth].
func WidthFor(size int) int {
	shares, width := compactShares(size), 1
	for width*width < shares {
		width *= 2
	}
	return width
}

// Format is a chain's rule for laying transactions out in a square.
type Format uint8

const (
	// Plain gives no meaning to the bytes of any transaction.
	Plain Format = iota
	// Blobs puts the blobs of blob transactions in their own namespaces.
	Blobs
)

// minDataRows returns a number of data rows that every valid square of the
// width reaches.
func (f Format) minDataRows(width int) int {
	if width == 1 {
		return 0
	}
	return width/4 + 1
}

// layout is the one arrangement in Q0 of a list of transactions.
type layout struct {
	txs      [][]byte
	size     int // of the transactions' sequence, in bytes
	shares   int // before the tail padding
	width    int
	dataRows int
}

func (f Format) layout(txs [][]byte) (layout, error) {
	l := layout{txs: txs}
	for i, tx := range txs {
		if l.size += TxSize(len(tx)); l.size > Capacity(MaxWidth) {
			return layout{}, fmt.Errorf("%w: the first %d transactions take %d bytes, and the limit is %d",
				ErrTooLarge, i+1, l.size, Capacity(MaxWidth))
		}
	}
	l.shares = compactShares(l.size)
	l.width = WidthFor(l.size)
	l.dataRows = ceilDiv(l.shares, l.width)
	return l, nil
}

// write puts the data rows, end to end, at the start of a zeroed buffer.
func (l layout) write(buf []byte) {
	writeCompact(buf, txNamespace, l.txs, l.size)
	writePadding(buf[l.shares*ShareSize:l.dataRows*l.width*ShareSize], tailPaddingNamespace)
}

// ReadTxs returns the transactions in all the data rows of a square, given in
// order. It checks no roots, so it is for rows that were verified before they
// were stored. The result shares no memory with the rows.
func ReadTxs(rows []Row) ([][]byte, error) {
	data := make([][]byte, len(rows))
	for i, row := range rows {
		if row.Index != i {
			return nil, fmt.Errorf("%w: row %d where row %d belongs", ErrBadRow, row.Index, i)
		}
		width := len(rows[0].Data) / ShareSize
		if !validWidth(width) || i >= width || len(row.Data) != width*ShareSize {
			return nil, fmt.Errorf("%w: %d bytes cannot be data row %d of this square", ErrBadRow, len(row.Data), i)
		}
		data[i] = row.Data
	}
	return readTxs(data)
}

func readTxs(dataRows [][]byte) ([][]byte, error) {
	if len(dataRows) == 0 {
		return nil, nil
	}
	if namespace := dataRows[0][:NamespaceSize]; string(namespace) != txNamespace {
		return nil, fmt.Errorf("%w: the first share has namespace %X, not that of transactions", ErrBadSquare, namespace)
	}
	return readCompact(dataRows)
}

// readExact returns the transactions in dataRows if the rows are exactly their
// layout. That one comparison settles the width, the order of namespaces and
// every header, varint and unused byte. It overwrites scratch, which must be
// zeroed and as large as the rows.
func (f Format) readExact(dataRows [][]byte, width int, scratch []byte) ([][]byte, error) {
	txs, err := readTxs(dataRows)
	if err != nil {
		return nil, err
	}
	l, err := f.layout(txs)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadSquare, err)
	}
	if l.width != width || l.dataRows != len(dataRows) {
		return nil, fmt.Errorf("%w: %d data rows of width %d for transactions that take %d of width %d",
			ErrBadSquare, len(dataRows), width, l.dataRows, l.width)
	}
	l.write(scratch)
	for i, row := range dataRows {
		if !bytes.Equal(row, scratch[i*len(row):][:len(row)]) {
			return nil, fmt.Errorf("%w: row %d is not the layout of the square's transactions", ErrBadSquare, i)
		}
	}
	return txs, nil
}

func validWidth(width int) bool {
	return width >= 1 && width <= MaxWidth && width&(width-1) == 0
}
