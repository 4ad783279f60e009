package signertest

import (
	"crypto/sha256"
	"strings"
	"sync"
	"sync/atomic"

	pb "github.com/cometbft/cometbft/proto/tendermint/privval"

	"github.com/rowcast/rowcast/chain"
)

// TMKMS answers as that does. It keeps its last position and block, and no sign bytes.
type TMKMS struct {
	Key            chain.PrivKey
	ChainID        string
	SignExtensions bool
	MaxHeight      int64 // 0 for none

	// Alarms counts what it would log as a regression or an attempt to sign twice.
	Alarms atomic.Int64

	mu   sync.Mutex
	last request
}

// Forget is a power cut: its state file is never synced.
func (k *TMKMS) Forget() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.last = request{}
}

// Answer is for a [Dialer].
func (k *TMKMS) Answer(m *pb.Message) *pb.Message {
	const doubleSign = 2
	k.mu.Lock()
	defer k.mu.Unlock()
	r := parse(m)
	switch last := &k.last; {
	case m.GetPingRequest() != nil:
		return pong()
	case r == nil && k.serves(m.GetPubKeyRequest().GetChainId()):
		return tellKey(k.Key.PubKey())
	case r == nil, !k.serves(r.chainID), k.MaxHeight > 0 && r.height > k.MaxHeight:
		return nil
	case r.isForBlock() && (len(r.block.Hash) != sha256.Size || len(r.block.PartSetHeader.Hash) != sha256.Size):
		return nil
	case r.compare(last.position) < 0:
		k.Alarms.Add(1)
		return nil
	case r.height == last.height && r.round == last.round && !r.hasBlockOf(last) && (r.step == last.step || r.isForBlock() && last.isForBlock()):
		k.Alarms.Add(1)
		return r.refuse(doubleSign, "attempted double sign")
	}
	if k.last = *r; !k.SignExtensions {
		r.extensionBytes = nil
	}
	return r.answer(sign(k.Key, r.signBytes), sign(k.Key, r.extensionBytes), nil)
}

func (k *TMKMS) serves(chainID string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789-_."
	return chainID == k.ChainID && strings.Trim(strings.ToLower(chainID), allowed) == ""
}
