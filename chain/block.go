package chain

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/rowset"
)

// Head is all of a block but its transactions, which travel as rows.
type Head struct {
	Header     Header
	DAHeader   *rowset.DAHeader
	LastCommit *Commit // never nil; empty at the initial height
	Evidence   []*Evidence
}

// Block is a head with the transactions read from its square.
type Block struct {
	*Head
	Txs [][]byte

	hashOnce sync.Once
	txHashes []Hash
}

// TxHashes returns each transaction's SHA-256. It is computed once, so neither
// the result nor, from then on, Txs may be changed.
func (b *Block) TxHashes() []Hash {
	b.hashOnce.Do(func() {
		b.txHashes = make([]Hash, len(b.Txs))
		for i, tx := range b.Txs {
			b.txHashes[i] = sha256.Sum256(tx)
		}
	})
	return b.txHashes
}

// ID returns the id of the head's block.
func (h *Head) ID() BlockID {
	return BlockID{
		Hash: h.Header.Hash(),
		Data: DataID{Rows: uint32(2 * h.DAHeader.Width()), Root: h.Header.DataHash},
	}
}

// Validate checks that the head is well formed and that its parts hash to what
// the header says. The id of a valid head fixes everything in it except the last
// commit's height, round and block id, which [State.VerifyLastCommit] checks.
func (h *Head) Validate() error {
	if err := h.validateParts(); err != nil {
		return err
	}
	if got := Hash(h.DAHeader.Hash()); got != h.Header.DataHash {
		return fmt.Errorf("DAHeader hashes to %v, the header says %v", got, h.Header.DataHash)
	}
	if got := h.LastCommit.Hash(); got != h.Header.LastCommitHash {
		return fmt.Errorf("last commit hashes to %v, the header says %v", got, h.Header.LastCommitHash)
	}
	if got := evidenceHash(h.Evidence); got != h.Header.EvidenceHash {
		return fmt.Errorf("evidence hashes to %v, the header says %v", got, h.Header.EvidenceHash)
	}
	return nil
}

func (h *Head) validateParts() error {
	if err := h.Header.validate(); err != nil {
		return fmt.Errorf("header: %w", err)
	}
	if h.DAHeader == nil {
		return errors.New("DAHeader is missing")
	}
	if err := h.DAHeader.Validate(); err != nil {
		return err
	}
	if h.LastCommit == nil {
		return errors.New("last commit is missing")
	}
	if err := h.LastCommit.validate(); err != nil {
		return fmt.Errorf("last commit: %w", err)
	}
	if slices.ContainsFunc(h.LastCommit.Signatures, CommitSig.extended) {
		return errors.New("last commit has vote extensions")
	}
	return validateEvidenceList(h.Evidence)
}

// ToProto returns the head's message.
func (h *Head) ToProto() *pb.Head {
	return &pb.Head{
		Header:     h.Header.ToProto(),
		DaHeader:   h.DAHeader.Bytes(),
		LastCommit: h.LastCommit.ToProto(),
		Evidence:   packEvidence(h.Evidence),
	}
}

// HeadFromProto returns the well-formed head in p. It hashes nothing, so a head
// from a peer still needs [Head.Validate].
func HeadFromProto(p *pb.Head) (*Head, error) {
	if p == nil {
		return nil, errors.New("head is missing")
	}
	header, err := HeaderFromProto(p.Header)
	if err != nil {
		return nil, err
	}
	h := &Head{Header: *header}
	if h.DAHeader, err = rowset.ParseDAHeader(p.DaHeader); err != nil {
		return nil, err
	}
	if h.LastCommit, err = CommitFromProto(p.LastCommit); err != nil {
		return nil, fmt.Errorf("last %w", err)
	}
	if h.Evidence, err = unpackEvidence(p.Evidence); err != nil {
		return nil, err
	}
	if err := h.validateParts(); err != nil {
		return nil, err
	}
	return h, nil
}
