package rowset

import (
	"fmt"
	"math/bits"
	"sync"
)

// Codec encodes squares and makes the sets that rebuild them. It keeps coders
// and scratch memory for each width that it meets, so a process should share
// one. It is safe for concurrent use.
type Codec struct {
	format Format
	coders []func() *coder // by the logarithm of the width
}

// An Option configures a [Codec].
type Option func(*Codec)

// WithFormat makes a Codec write and accept squares of format f, not [Plain].
func WithFormat(f Format) Option { return func(c *Codec) { c.format = f } }

// NewCodec returns a Codec. Each width is set up at its first use.
func NewCodec(options ...Option) *Codec {
	c := new(Codec)
	for _, option := range options {
		option(c)
	}
	for width := 1; width <= MaxWidth; width *= 2 {
		c.coders = append(c.coders, sync.OnceValue(func() *coder { return newCoder(width) }))
	}
	return c
}

// Format returns the format of the Codec's squares.
func (c *Codec) Format() Format { return c.format }

func (c *Codec) coder(width int) *coder {
	return c.coders[bits.TrailingZeros(uint(width))]()
}

// Encode returns the complete set for the square of txs, or [ErrTooLarge] or
// [ErrTxOrder]. The set shares no memory with txs.
func (c *Codec) Encode(txs [][]byte) (*RowSet, error) {
	l, err := c.format.layout(txs)
	if err != nil {
		return nil, err
	}
	sq := c.coder(l.width).newSquare(l.dataRows)
	l.write(sq.allocate(sq.rows[:l.dataRows]))
	header := newDAHeader(l.width)
	if err := sq.extend(header, nil); err != nil {
		return nil, err
	}
	return &RowSet{coder: sq.coder, format: c.format, header: header, needed: l.dataRows, rows: sq.rows, complete: true}, nil
}

// NewRowSet returns an empty set for the square that h commits to. Memory for
// rows is allocated only as they arrive.
func (c *Codec) NewRowSet(h *DAHeader) (*RowSet, error) {
	if err := h.Validate(); err != nil {
		return nil, fmt.Errorf("new row set: %w", err)
	}
	sq := c.coder(h.Width()).newSquare(c.DataRows(h))
	return &RowSet{coder: sq.coder, format: c.format, header: h, needed: sq.dataRows, rows: sq.rows, leaves: sq.leaves}, nil
}

// VerifyRow checks r against its root in h, or gives [ErrBadRow]. That binds the
// row to the data root, but says nothing of whether the square is well encoded.
func (c *Codec) VerifyRow(h *DAHeader, r Row) error {
	if err := h.Validate(); err != nil {
		return fmt.Errorf("verify row: %w", err)
	}
	coder := c.coder(h.Width())
	if err := coder.checkShape(r); err != nil {
		return err
	}
	w := coder.takeWorker()
	defer coder.releaseWorker(w)
	return coder.checkRoot(w, h, r)
}

// DataRows returns m, the width less the trailing rows that hold only padding.
// It is 0 for a square without transactions, and for a header that is not valid.
func (c *Codec) DataRows(h *DAHeader) int {
	if h.Validate() != nil {
		return 0
	}
	return h.rowsAbove(c.coder(h.Width()).padding.root)
}
