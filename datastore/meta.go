package datastore

import (
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore/pb"
	"github.com/rowcast/rowcast/rowset"
)

// Meta sums up a block.
type Meta struct {
	ID       chain.BlockID
	DataRows int   // rows that hold transactions; they have the lowest indexes
	Txs      int   // number of transactions
	Size     int64 // bytes of the encoded head and the transactions
}

func rowSize(data chain.DataID) int { return data.Width() * rowset.ShareSize }

// summarize also checks the shape of dataRows.
func summarize(id chain.BlockID, headSize int, txs [][]byte, dataRows []rowset.Row) (Meta, error) {
	for i, row := range dataRows {
		if row.Index != i || len(row.Data) != rowSize(id.Data) {
			return Meta{}, fmt.Errorf("got row %d of %d bytes, want row %d of %d bytes", row.Index, len(row.Data), i, rowSize(id.Data))
		}
	}
	m := Meta{ID: id, DataRows: len(dataRows), Txs: len(txs), Size: int64(headSize)}
	for _, tx := range txs {
		m.Size += int64(len(tx))
	}
	return m, nil
}

func (m Meta) toProto() *pb.Meta {
	return &pb.Meta{Id: m.ID.ToProto(), DataRows: uint32(m.DataRows), Txs: uint32(m.Txs), Size: uint64(m.Size)}
}

func metaFromProto(p *pb.Meta) (Meta, error) {
	id, err := chain.BlockIDFromProto(p.GetId())
	if err != nil {
		return Meta{}, err
	}
	if id.IsZero() || int64(p.DataRows) > int64(id.Data.Width()) {
		return Meta{}, errors.New("its block ID and row count disagree")
	}
	return Meta{ID: id, DataRows: int(p.DataRows), Txs: int(p.Txs), Size: int64(p.Size)}, nil
}
