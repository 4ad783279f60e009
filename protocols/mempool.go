package protocols

import (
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
}

// TxBatch is a list of transactions by short ID and size, or only its name.
type TxBatch struct {
	Name  uint64 // counts only without IDs
	IDs   []uint64
	Sizes []uint32
}

// TxRequest asks for an offer's list, or for its bodies.
type TxRequest struct {
	Offer uint64
	List  bool
	Picks []byte // a bit for each body, lowest first; empty for all
}

func (f *MempoolFrame) toProto() *pb.MempoolFrame {
	p := &pb.MempoolFrame{
		Height: f.Height, Credit: f.Credit, Answer: f.Answer, Txs: f.Txs,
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
		p := &pb.TxBatch{Name: b.Name, Ids: make([]byte, 0, txIDSize*len(b.IDs)), Sizes: make([]byte, 0, 2*len(b.IDs))}
		for j, id := range b.IDs {
			p.Ids = binary.LittleEndian.AppendUint64(p.Ids, id)
			p.Sizes = binary.AppendUvarint(p.Sizes, uint64(b.Sizes[j]))
		}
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
	offers, offersErr := batchesFromProto(p.GetOffers())
	lists, listsErr := batchesFromProto(p.GetLists())
	f := &MempoolFrame{Height: p.GetHeight(), Credit: p.GetCredit(), Offers: offers, Lists: lists, Answer: p.GetAnswer(), Txs: p.GetTxs()}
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

func batchesFromProto(batches []*pb.TxBatch) ([]TxBatch, error) {
	var out []TxBatch
	for _, p := range batches {
		b, err := batchFromProto(p)
		if err != nil {
			return nil, err
		}
		out = append(out, b)
	}
	return out, nil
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
