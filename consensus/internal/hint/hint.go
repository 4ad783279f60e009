// Package hint makes a block's rows from transactions that a node already
// holds. A hint gives each transaction's short ID and shape. It needs no trust,
// since every row that comes of it is checked against its root.
package hint

import (
	"encoding/binary"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// Make returns a block's hint.
func Make(format rowset.Format, block *chain.Block) *protocols.Hint {
	root := block.Header.DataHash
	h := &protocols.Hint{Height: block.Header.Height, Root: root, IDs: make([]byte, 0, len(block.Txs)*protocols.HintIDSize)}
	shapes, salt := make([]rowset.Shape, len(block.Txs)), newSalt(root)
	for i, hash := range block.TxHashes() {
		h.IDs = salt.id(&hash).appendTo(h.IDs)
		shapes[i] = format.ShapeOf(block.Txs[i])
	}
	h.Shapes = rowset.AppendShapes(nil, shapes)
	return h
}

// salt keys short IDs by the data root, which nobody knows until the block's
// transactions are fixed, so nobody can prepare a collision.
type salt [4]uint64

func newSalt(root chain.Hash) (s salt) {
	for i := range s {
		s[i] = binary.BigEndian.Uint64(root[8*i:]) | 1
	}
	return s
}

type shortID uint64

// id multiplies and shifts. That is enough for what is a SHA-256 hash already,
// and cheap enough to do for a whole mempool at each block.
func (s salt) id(hash *chain.Hash) shortID {
	var sum uint64
	for i, factor := range s {
		sum += factor * binary.BigEndian.Uint64(hash[8*i:])
	}
	return shortID(sum >> (64 - 8*protocols.HintIDSize))
}

func (id shortID) appendTo(b []byte) []byte {
	return binary.BigEndian.AppendUint32(append(b, byte(id>>32)), uint32(id))
}

func readID(b []byte) shortID { return shortID(b[0])<<32 | shortID(binary.BigEndian.Uint32(b[1:])) }
