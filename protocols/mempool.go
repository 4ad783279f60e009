package protocols

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/protocols/pb"
)

// Limits of the mempool stream, which docs/mempool.md specifies.
const (
	MaxBatchTxs   = 256
	MaxBatchBytes = 64 << 10 // of a batch that has more than one transaction
	MaxFrameItems = 64       // of offers, of requests and of lists in one frame

	txIDSize = 8
)

// MempoolFrame is all that a node has to tell a peer's mempool at one moment.
type MempoolFrame struct {
	Height   int64  // the last that the sender has committed
	Credit   uint64 // how many offers the receiver may have made in all; 0 changes nothing
	Offers   []TxBatch
	Requests []TxRequest
	Lists    []TxBatch // as requests asked for them
	Answer   bool      // Txs answers the oldest open request for bodies
	Txs      [][]byte  // those of them that the sender still has, in order

	// Allowance is how much the receiver may have pushed in all; 0 changes nothing.
	Allowance uint64
}

// TxBatch is a list of transactions by short ID and size, or only its name. An
// offer may push the transactions instead, up to one full batch in a frame.
type TxBatch struct {
	Name   uint64 // counts only without IDs
	IDs    []uint64
	Sizes  []uint32
	Txs    [][]byte // pushed, in place of all else
	Origin uint32   // in a relay's offer, the tag of the node that it came from, or 0
}

// TxRequest asks for an offer's list, or for its bodies.
type TxRequest struct {
	Offer uint64
	List  bool
	Picks []byte // a bit for each body, lowest first; empty for all
}

func (f *MempoolFrame) toProto() *pb.MempoolFrame {
	p := &pb.MempoolFrame{
		Height: f.Height, Credit: f.Credit, Allowance: f.Allowance, Answer: f.Answer, Txs: f.Txs,
		Offers: batchesToProto(f.Offers), Lists: batchesToProto(f.Lists),
	}
	for _, r := range f.Requests {
		p.Requests = append(p.Requests, &pb.TxRequest{Offer: r.Offer, List: r.List, Picks: r.Picks})
	}
	return p
}

func batchesToProto(batches []TxBatch) []*pb.TxBatch {
	out := make([]*pb.TxBatch, len(batches))
	for i, b := range batches {
		p := &pb.TxBatch{Name: b.Name, Origin: b.Origin, Ids: make([]byte, 0, txIDSize*len(b.IDs)), Sizes: make([]byte, 0, 2*len(b.IDs))}
		for j, id := range b.IDs {
			p.Ids = binary.LittleEndian.AppendUint64(p.Ids, id)
			p.Sizes = binary.AppendUvarint(p.Sizes, uint64(b.Sizes[j]))
		}
		for _, tx := range b.Txs {
			p.Sizes = binary.AppendUvarint(p.Sizes, uint64(len(tx)))
		}
		p.Bodies = bytes.Join(b.Txs, nil)
		out[i] = p
	}
	return out
}

// decodeMempoolFrame keeps no part of raw.
func decodeMempoolFrame(raw []byte) (*MempoolFrame, error) {
	if err := checkMempoolCounts(raw); err != nil {
		return nil, err
	}
	var p pb.MempoolFrame
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(raw, &p); err != nil {
		return nil, err
	}
	if p.GetHeight() < 0 {
		return nil, fmt.Errorf("height %d", p.GetHeight())
	}
	if len(p.GetTxs()) > 0 && !p.GetAnswer() {
		return nil, errors.New("transactions outside an answer")
	}
	offers, offersErr := batchesFromProto(p.GetOffers(), MaxBatchTxs)
	lists, listsErr := batchesFromProto(p.GetLists(), 0)
	f := &MempoolFrame{
		Height: p.GetHeight(), Credit: p.GetCredit(), Allowance: p.GetAllowance(),
		Offers: offers, Lists: lists, Answer: p.GetAnswer(), Txs: p.GetTxs(),
	}
	for _, r := range p.GetRequests() {
		if len(r.GetPicks()) > MaxBatchTxs/8 {
			return nil, fmt.Errorf("a request picks with %d bytes", len(r.GetPicks()))
		}
		f.Requests = append(f.Requests, TxRequest{r.GetOffer(), r.GetList(), r.GetPicks()})
	}
	return f, errors.Join(offersErr, listsErr)
}

// checkMempoolCounts looks at the raw bytes, since an empty entry takes two of
// them and decodes to a hundred. No nested message has a repeated field.
func checkMempoolCounts(raw []byte) error {
	schema := (*pb.MempoolFrame)(nil).ProtoReflect().Descriptor().Fields()
	const offers, requests, lists, txs = 3, 4, 5, 7
	left := [...]int{offers: MaxFrameItems, requests: MaxFrameItems, lists: MaxFrameItems, txs: MaxBatchTxs}
	for len(raw) > 0 {
		number, _, size := protowire.ConsumeField(raw)
		if size < 0 {
			return protowire.ParseError(size)
		}
		raw = raw[size:]
		switch number {
		case offers, requests, lists, txs:
			if left[number]--; left[number] < 0 {
				return fmt.Errorf("frame has too many %s", schema.ByNumber(number).Name())
			}
		}
	}
	return nil
}

// batchesFromProto lets the batches push so many transactions between them.
func batchesFromProto(batches []*pb.TxBatch, pushable int) ([]TxBatch, error) {
	var out []TxBatch
	for _, p := range batches {
		var b TxBatch
		var err error
		if len(p.GetBodies()) > 0 || len(p.GetIds()) == 0 && len(p.GetSizes()) > 0 {
			b, err = pushFromProto(p, pushable)
		} else {
			b, err = batchFromProto(p)
		}
		if err != nil {
			return nil, err
		}
		out, pushable = append(out, b), pushable-len(b.Txs)
	}
	return out, nil
}

func pushFromProto(p *pb.TxBatch, maxTxs int) (b TxBatch, _ error) {
	sizes, bodies := p.GetSizes(), p.GetBodies()
	if len(p.GetIds()) > 0 || len(bodies) > MaxBatchBytes {
		return TxBatch{}, fmt.Errorf("a push has %d bytes of IDs and %d of bodies", len(p.GetIds()), len(bodies))
	}
	for len(sizes) > 0 {
		size, n := binary.Uvarint(sizes)
		if n <= 0 || size > uint64(len(bodies)) {
			return TxBatch{}, errors.New("a push lacks a body for a size")
		}
		if len(b.Txs) == maxTxs {
			return TxBatch{}, errors.New("frame has too many pushed transactions")
		}
		// A copy, or one that stays pending would keep the whole batch in memory.
		b.Txs = append(b.Txs, bytes.Clone(bodies[:size]))
		sizes, bodies = sizes[n:], bodies[size:]
	}
	if len(bodies) > 0 {
		return TxBatch{}, errors.New("a push has bytes beyond its sizes")
	}
	return b, nil
}

func batchFromProto(p *pb.TxBatch) (TxBatch, error) {
	ids, sizes := p.GetIds(), p.GetSizes()
	count := len(ids) / txIDSize
	if len(ids)%txIDSize != 0 || count > MaxBatchTxs {
		return TxBatch{}, fmt.Errorf("a batch has %d bytes of IDs", len(ids))
	}
	b := TxBatch{Name: p.GetName()}
	if count > 0 {
		b = TxBatch{IDs: make([]uint64, count), Sizes: make([]uint32, count)}
	}
	b.Origin = p.GetOrigin()
	var total uint64
	for i := range count {
		size, n := binary.Uvarint(sizes)
		if n <= 0 || size > math.MaxInt32 {
			return TxBatch{}, errors.New("a batch lacks a valid size")
		}
		b.IDs[i], b.Sizes[i] = binary.LittleEndian.Uint64(ids[i*txIDSize:]), uint32(size)
		sizes, total = sizes[n:], total+size
	}
	if len(sizes) > 0 {
		return TxBatch{}, errors.New("a batch has more sizes than IDs")
	}
	if count > 1 && total > MaxBatchBytes {
		return TxBatch{}, fmt.Errorf("a batch of %d transactions has %d bytes", count, total)
	}
	return b, nil
}
