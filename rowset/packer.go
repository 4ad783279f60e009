package rowset

import (
	"fmt"
	"slices"
)

// footprint measures a list of transactions, in any order. It alone decides the
// width of their square, for those who fill one and those who check it.
type footprint struct {
	plainSize    int // of the plain transactions' sequence
	wrappersSize int // of the wrappers' sequence, if every index were the longest
	blobShares   int // if every blob needed the most padding
}

func (p *footprint) add(s Shape) {
	if s.parts == nil {
		p.plainSize += TxSize(s.size)
		return
	}
	p.wrappersSize += TxSize(wrapperSize(s.parts.innerSize, len(s.parts.blobs)*varintSize(maxShares)))
	for _, blob := range s.parts.blobs {
		p.blobShares += blob.shares() + blob.alignment() - 1
	}
}

// blobsStart returns the index of the first share that a blob may take.
func (p *footprint) blobsStart() int {
	return compactShares(p.plainSize) + compactShares(p.wrappersSize)
}

func (p *footprint) shares() int { return p.blobsStart() + p.blobShares }

// Packer chooses the transactions of a square, one by one. What it has accepted
// always encodes, to a square within its limits.
type Packer struct {
	format             Format
	maxWidth, maxBytes int

	used           footprint
	bytes          int
	plain, blobTxs [][]byte
}

// NewPacker returns an empty Packer for a square no wider than maxWidth, whose
// transactions' [TxSize] sums to at most maxBytes.
func (f Format) NewPacker(maxWidth, maxBytes int) *Packer {
	return &Packer{format: f, maxWidth: widthWithin(maxWidth), maxBytes: maxBytes}
}

// Check gives [ErrTooLarge] if tx does not fit beside those accepted so far.
// What an empty Packer refuses fits no square within its limits.
func (p *Packer) Check(tx []byte) error {
	_, err := p.footprintWith(p.format.ShapeOf(tx))
	return err
}

// Add accepts tx, or gives the error of Check and changes nothing.
func (p *Packer) Add(tx []byte) error {
	shape := p.format.ShapeOf(tx)
	used, err := p.footprintWith(shape)
	if err != nil {
		return err
	}
	p.used, p.bytes = used, p.bytes+TxSize(len(tx))
	if shape.parts == nil {
		p.plain = append(p.plain, tx)
	} else {
		p.blobTxs = append(p.blobTxs, tx)
	}
	return nil
}

func (p *Packer) footprintWith(s Shape) (footprint, error) {
	if size, room := TxSize(s.size), p.maxBytes-p.bytes; size > room {
		return footprint{}, fmt.Errorf("%w: the transaction takes %d bytes, and there is room for %d", ErrTooLarge, size, room)
	}
	used := p.used
	used.add(s)
	if limit := p.maxWidth * p.maxWidth; used.shares() > limit {
		before := p.used.shares()
		return footprint{}, fmt.Errorf("%w: the transaction takes %d shares, and there is room for %d", ErrTooLarge, used.shares()-before, limit-before)
	}
	return used, nil
}

// Txs returns the accepted transactions: the plain ones and then those with
// blobs, each in the order in which they were added.
func (p *Packer) Txs() [][]byte { return slices.Concat(p.plain, p.blobTxs) }
