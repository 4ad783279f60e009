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

// Add accepts tx, or gives [ErrTooLarge] and changes nothing. A transaction that
// an empty Packer refuses fits no square within these limits.
func (p *Packer) Add(tx []byte) error {
	size := TxSize(len(tx))
	if size > p.maxBytes-p.bytes {
		return fmt.Errorf("%w: the transaction takes %d bytes, and there is room for %d", ErrTooLarge, size, p.maxBytes-p.bytes)
	}
	shape, used := p.format.ShapeOf(tx), p.used
	used.add(shape)
	if limit, before := p.maxWidth*p.maxWidth, p.used.shares(); used.shares() > limit {
		return fmt.Errorf("%w: the transaction takes %d shares, and there is room for %d", ErrTooLarge, used.shares()-before, limit-before)
	}
	p.used, p.bytes = used, p.bytes+size
	if shape.parts == nil {
		p.plain = append(p.plain, tx)
	} else {
		p.blobTxs = append(p.blobTxs, tx)
	}
	return nil
}

// Txs returns the accepted transactions: the plain ones and then those with
// blobs, each in the order in which they were added.
func (p *Packer) Txs() [][]byte { return slices.Concat(p.plain, p.blobTxs) }
