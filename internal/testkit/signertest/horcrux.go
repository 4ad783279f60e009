package signertest

import (
	"sync"
	"sync/atomic"

	pb "github.com/cometbft/cometbft/proto/tendermint/privval"

	"github.com/rowcast/rowcast/chain"
)

// Horcrux answers as a cluster in threshold mode does. Several Dialers may share one.
type Horcrux struct {
	Keys map[string]chain.PrivKey // by chain ID
	// IsRacy has it sign whatever it is asked, as v3.1.0 to v3.3.1 could.
	IsRacy bool

	LacksCosigners atomic.Bool
	// DoubleSignatures counts the steps at which it has signed for a second block.
	DoubleSignatures atomic.Int64

	mu     sync.Mutex
	last   position
	signed map[position]*request // the first at each
}

// Answer is for a [Dialer]. Every error has the code 0.
func (h *Horcrux) Answer(m *pb.Message) *pb.Message {
	r := parse(m)
	if r == nil {
		return h.greet(m)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	key, hasKey := h.Keys[r.chainID]
	first := h.signed[r.position]
	switch {
	case !hasKey:
		return r.refuse(0, "no key for this chain")
	case h.LacksCosigners.Load():
		return r.refuse(0, "not enough cosigners")
	case h.IsRacy:
	case r.compare(h.last) < 0:
		return r.refuse(0, "progress already started on a later step")
	case first != nil && r.proposal != nil:
		return r.bare().answer(sign(key, first.signBytes), nil, nil)
	case first != nil && !r.hasBlockOf(first):
		return r.refuse(0, "conflicting data")
	}
	if h.signed == nil {
		h.signed = map[position]*request{}
	}
	if h.last = r.position; first == nil {
		h.signed[r.position] = r
	} else if !r.hasBlockOf(first) {
		h.DoubleSignatures.Add(1)
	}
	return r.bare().answer(sign(key, r.signBytes), sign(key, r.extensionBytes), nil)
}

func (h *Horcrux) greet(m *pb.Message) *pb.Message {
	if m.GetPingRequest() != nil {
		return pong()
	}
	if key, ok := h.Keys[m.GetPubKeyRequest().GetChainId()]; ok {
		return tellKey(key.PubKey())
	}
	return &pb.Message{Sum: &pb.Message_PubKeyResponse{PubKeyResponse: &pb.PubKeyResponse{Error: &pb.RemoteSignerError{Description: "no key for this chain"}}}}
}
