package rowset

import (
	"bytes"
	"errors"
	"fmt"
)

// ReadTxs returns the transactions in all the data rows of a square of either
// format, given in order. It checks no roots, so it is for rows that were
// verified before they were stored. The result shares no memory with the rows.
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
	txs, err := shareRun(dataRows).readTxs()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadSquare, err)
	}
	return txs, nil
}

func (r shareRun) readTxs() ([][]byte, error) {
	plain, err := r.readCompact(0, txNamespace)
	if err != nil {
		return nil, err
	}
	next := compactShares(len(plain))
	wrappers, err := r.readCompact(next, wrapperNamespace)
	if err != nil {
		return nil, err
	}
	if len(plain)+len(wrappers) == 0 {
		return nil, fmt.Errorf("the first share, of namespace %v, starts no transactions", Namespace(r.at(0)))
	}
	blobTxs, err := r.unwrapAll(wrappers, r.len()-next-compactShares(len(wrappers)))
	if err != nil {
		return nil, err
	}
	txs, err := splitUnits(plain, len(blobTxs))
	if err != nil {
		return nil, err
	}
	return append(txs, blobTxs...), nil
}

// unwrapAll returns the transactions for a sequence of wrappers. Their blobs may
// take only the spare shares in all, or else many wrappers that point at one
// blob would multiply it.
func (r shareRun) unwrapAll(sequence []byte, spare int) (txs [][]byte, err error) {
	blobAt := func(first int) (Blob, error) {
		shape, err := r.blobShapeAt(first)
		if err != nil {
			return Blob{}, err
		}
		if spare -= shape.shares(); spare < 0 {
			return Blob{}, errors.New("the blobs take more shares than the square has")
		}
		return r.readSparse(first, shape), nil
	}
	for len(sequence) > 0 {
		wrapper, rest, ok := cutUnit(sequence)
		if !ok {
			return nil, fmt.Errorf("wrapper %d runs past the end of its sequence", len(txs))
		}
		tx, err := unwrap(wrapper, blobAt)
		if err != nil {
			return nil, err
		}
		txs, sequence = append(txs, tx), rest
	}
	return txs, nil
}

// readExact returns the transactions in dataRows if the rows are exactly their
// layout. That one comparison settles the width, the order of namespaces and
// every header, varint and unused byte. It overwrites the scratch, which must be
// zeroed and as large as the rows.
func (f Format) readExact(dataRows [][]byte, width int, scratch func() []byte) ([][]byte, error) {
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
	written := scratch()
	l.write(written)
	for i, row := range dataRows {
		if !bytes.Equal(row, written[i*len(row):][:len(row)]) {
			return nil, fmt.Errorf("%w: row %d is not the layout of the square's transactions", ErrBadSquare, i)
		}
	}
	return txs, nil
}
