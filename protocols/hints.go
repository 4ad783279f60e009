package protocols

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
)

// Limits of the messages that let a node build a block from its mempool.
const (
	HintIDSize   = 5       // bytes in a short ID
	MaxHintBytes = 4 << 20 // of IDs and shapes together
	MaxWantedTxs = 256     // in one WantTxs
)

// Hint lists a block's transactions. Nothing vouches for it: only rows that
// match their roots show it to be true.
type Hint struct {
	Height int64
	Root   chain.Hash // the data root
	IDs    []byte     // HintIDSize bytes for each transaction
	Shapes []byte     // as rowset encodes them
}

// WantTxs asks a node that has rebuilt a block for some of its transactions.
type WantTxs struct {
	Height  int64
	Root    chain.Hash
	Indexes []uint32 // rising
}

// Txs answers a WantTxs, in its order. It may stop short.
type Txs struct {
	Height int64
	Root   chain.Hash
	First  uint32 // the request's first index
	Txs    [][]byte
}

func (Hint) channel() channel    { return dataChannel }
func (WantTxs) channel() channel { return stateChannel }
func (Txs) channel() channel     { return dataChannel }

func (m Hint) validate() error {
	if len(m.IDs)%HintIDSize != 0 {
		return fmt.Errorf("%d bytes are no whole number of short IDs", len(m.IDs))
	}
	return checkPosition(m.Height, 0)
}

func (m WantTxs) validate() error {
	if !slices.IsSorted(m.Indexes) {
		return fmt.Errorf("%d indexes are out of order", len(m.Indexes))
	}
	return cmp.Or(checkPosition(m.Height, 0), checkTxCount(len(m.Indexes), 1))
}

func (m Txs) validate() error {
	return cmp.Or(checkPosition(m.Height, 0), checkTxCount(len(m.Txs), 0))
}

func checkTxCount(count, least int) error {
	if count < least || count > MaxWantedTxs {
		return fmt.Errorf("%d transactions, not %d to %d", count, least, MaxWantedTxs)
	}
	return nil
}

func (m Hint) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_Hint{Hint: &pb.Hint{Height: m.Height, DataRoot: m.Root[:], Ids: m.IDs, Shapes: m.Shapes}}}
}

func (m WantTxs) envelope() *pb.Envelope {
	p := &pb.WantTxs{Height: m.Height, DataRoot: m.Root[:], Steps: slices.Clone(m.Indexes)}
	for i := 1; i < len(p.Steps); i++ {
		p.Steps[i] -= m.Indexes[i-1]
	}
	return &pb.Envelope{Kind: &pb.Envelope_WantTxs{WantTxs: p}}
}

func (m Txs) envelope() *pb.Envelope {
	return &pb.Envelope{Kind: &pb.Envelope_Txs{Txs: &pb.Txs{Height: m.Height, DataRoot: m.Root[:], First: m.First, Txs: m.Txs}}}
}

// wantTxs leaves a sum that overflows to validate, which finds it out of order.
func (d *decoder) wantTxs(p *pb.WantTxs) WantTxs {
	indexes := p.GetSteps()
	for i := 1; i < len(indexes); i++ {
		indexes[i] += indexes[i-1]
	}
	return WantTxs{p.GetHeight(), d.hash(p.GetDataRoot()), indexes}
}
