package exchange

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"

	"github.com/rowcast/rowcast/chain"
)

// Salt is the key of one node's short IDs.
type Salt = [16]byte

// prefix is the part of a transaction's hash that its short IDs depend on.
type prefix [aes.BlockSize]byte

func prefixOf(hash *chain.Hash) prefix { return prefix(hash[:]) }

// Shortener makes short IDs. It is not safe for concurrent use.
type Shortener struct {
	block   cipher.Block
	scratch prefix // on the stack it would escape, once for every ID
}

// NewShortener returns the shortener for a salt.
func NewShortener(salt Salt) *Shortener {
	block, err := aes.NewCipher(salt[:])
	if err != nil {
		panic(err) // only for a key of another length
	}
	return &Shortener{block: block}
}

// ID returns the short ID of the transaction with this hash.
func (s *Shortener) ID(hash *chain.Hash) uint64 { return s.shorten(prefixOf(hash)) }

func (s *Shortener) shorten(p prefix) uint64 {
	s.scratch = p
	s.block.Encrypt(s.scratch[:], s.scratch[:])
	return binary.LittleEndian.Uint64(s.scratch[:])
}

// tag is what the peers of the salt's owner call it among themselves.
func (s *Shortener) tag() uint32 { return uint32(s.shorten(prefix{})) }

// nameOf returns the name of a list. It follows from the list alone, so nobody
// has to be trusted for it.
func nameOf(ids []uint64, sizes []uint32) uint64 {
	var space [12 * maxBatchTxs]byte
	b := space[:0]
	for i, id := range ids {
		b = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(b, id), sizes[i])
	}
	sum := sha256.Sum256(b)
	return binary.LittleEndian.Uint64(sum[:])
}
