package chain

import (
	"bytes"
	"fmt"
	"math/bits"

	"github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/rowset"
)

// DataID identifies a block's extended square.
type DataID struct {
	Rows uint32 // twice the width of the original square
	Root Hash
}

// Width returns the width of the original square.
func (d DataID) Width() int { return int(d.Rows / 2) }

func (d DataID) validate() error {
	if d.Rows < 2 || d.Rows > 2*rowset.MaxWidth || bits.OnesCount32(d.Rows) != 1 {
		return fmt.Errorf("block id has %d rows, want a power of two from 2 to %d", d.Rows, 2*rowset.MaxWidth)
	}
	return nil
}

// BlockID is a block's whole identity: two blocks are the same only if their
// ids are equal under ==. The zero id stands for no block, as in a nil vote.
type BlockID struct {
	Hash Hash // of the header
	Data DataID
}

// IsZero reports whether the id stands for no block.
func (id BlockID) IsZero() bool { return id == BlockID{} }

// Validate checks that the id is zero or names a square of a possible size.
func (id BlockID) Validate() error {
	if id.IsZero() {
		return nil
	}
	return id.Data.validate()
}

// String returns a short form for logs.
func (id BlockID) String() string {
	if id.IsZero() {
		return "nil"
	}
	return fmt.Sprintf("%X:%d:%X", id.Hash[:6], id.Data.Rows, id.Data.Root[:6])
}

// ToProto returns the id's message, which is nil for the zero id.
func (id BlockID) ToProto() *pb.BlockID {
	if id.IsZero() {
		return nil
	}
	return &pb.BlockID{Hash: bytes.Clone(id.Hash[:]), Rows: id.Data.Rows, DataRoot: bytes.Clone(id.Data.Root[:])}
}

// BlockIDFromProto returns the valid id in p. A nil p is the zero id.
func BlockIDFromProto(p *pb.BlockID) (BlockID, error) {
	if p == nil {
		return BlockID{}, nil
	}
	var d decoder
	id := BlockID{Hash: d.hash("block hash", p.Hash), Data: DataID{Rows: p.Rows, Root: d.hash("data root", p.DataRoot)}}
	if d.check(id.Data.validate()); d.err != nil {
		return BlockID{}, d.err
	}
	return id, nil
}
