package signer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/rowcast/rowcast/chain"
)

// A slot fills a disk block, so that a torn write cannot reach the other one.
// Integers are big-endian, and the checksum is the CRC-32C of all before it.
//
//	magic (8) | version (4) | sequence number (8) | state | zeros | checksum (4)
//
// The magic, version and checksum have these places in every version.
const (
	magic         = "ROWCASTS"
	formatVersion = 1

	slotSize       = 4096
	checksumOffset = slotSize - 4
)

var errBadSlot = errors.New("slot is torn or damaged")

type slot struct {
	Version  uint32
	Sequence uint64
	State    state
}

type state struct {
	Owner  owner // zero until something is signed
	Memory memory
}

// owner is the key and chain that a state protects.
type owner struct {
	PubKey  chain.PubKey
	ChainID [64]byte // padded with zeros
}

func newOwner(key chain.PubKey, chainID string) (owner, error) {
	o := owner{PubKey: key}
	if copy(o.ChainID[:], chainID) < len(chainID) {
		return owner{}, fmt.Errorf("chain id %q is longer than %d bytes", chainID, len(o.ChainID))
	}
	return o, nil
}

func (o owner) chainID() []byte { return bytes.TrimRight(o.ChainID[:], "\x00") }

// admit checks that user may sign with a state that belongs to o.
func (o owner) admit(user owner) error {
	switch {
	case o == owner{}:
		return nil
	case o.PubKey != user.PubKey:
		return fmt.Errorf("belongs to validator %v, but the key is that of %v; a key and its sign state must move together",
			o.PubKey.Address(), user.PubKey.Address())
	case o.ChainID != user.ChainID:
		return fmt.Errorf("belongs to chain %q, but the genesis is that of %q; restore the genesis, or give the new chain its own home",
			o.chainID(), user.chainID())
	}
	return nil
}

func checksum(block []byte) uint32 {
	return crc32.Checksum(block[:checksumOffset], crc32.MakeTable(crc32.Castagnoli))
}

func (s slot) encode() ([]byte, error) {
	block := make([]byte, slotSize)
	n := copy(block, magic)
	if _, err := binary.Encode(block[n:checksumOffset], binary.BigEndian, s); err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint32(block[checksumOffset:], checksum(block))
	return block, nil
}

func decodeSlot(block []byte) (slot, error) {
	body, ok := bytes.CutPrefix(block, []byte(magic))
	if !ok || binary.BigEndian.Uint32(block[checksumOffset:]) != checksum(block) {
		return slot{}, errBadSlot
	}
	if version := binary.BigEndian.Uint32(body); version != formatVersion {
		return slot{}, fmt.Errorf("has format version %d, but this release reads version %d; run the newer release that wrote it",
			version, formatVersion)
	}
	var s slot
	_, err := binary.Decode(body, binary.BigEndian, &s)
	return s, err
}
