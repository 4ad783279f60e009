package signer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// A slot is whole pages, so that a torn write cannot reach the other one, and
// the two slots' pages alternate in the file. Integers are big-endian and sums
// are CRC-32C. The head page is
//
//	magic (8) | version (4) | sequence number (8) | body's size (4) | body's sum (4) | body | zeros | page's sum (4)
//
// The body is the facts and then the proof. What does not fit fills further pages.
// The magic, version and page's sum have these places in every version.
const (
	magic         = "ROWCASTS"
	formatVersion = 2

	pageSize       = 4096
	bodyOffset     = 28
	checksumOffset = pageSize - 4
	headRoom       = checksumOffset - bodyOffset
	maxBodySize    = headRoom + chain.MaxValidators*prevoteSize
)

var errBadSlot = errors.New("slot is torn or damaged")

type slot struct {
	sequence uint64
	state    state
}

type slotHead struct {
	Version           uint32
	Sequence          uint64
	BodySize, BodySum uint32
}

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

func pageOffset(slot, page int) int64 { return int64(page*slotCount+slot) * pageSize }

func (s slot) encode() (pages [][]byte, err error) {
	body, err := binary.Append(nil, binary.BigEndian, s.state.facts)
	if err != nil {
		return nil, err
	}
	body = append(body, s.state.proof...)
	head := make([]byte, pageSize)
	n := copy(head, magic)
	if _, err := binary.Encode(head[n:], binary.BigEndian, slotHead{formatVersion, s.sequence, uint32(len(body)), checksum(body)}); err != nil {
		return nil, err
	}
	body = body[copy(head[bodyOffset:checksumOffset], body):]
	binary.BigEndian.PutUint32(head[checksumOffset:], checksum(head[:checksumOffset]))
	pages = append(pages, head)
	for part := range slices.Chunk(body, pageSize) {
		pages = append(pages, append(part, make([]byte, pageSize-len(part))...))
	}
	return pages, nil
}

func readPage(file io.ReaderAt, slot, page int) ([]byte, error) {
	data := make([]byte, pageSize)
	switch n, err := file.ReadAt(data, pageOffset(slot, page)); {
	case n == pageSize:
		return data, nil
	case err == nil || errors.Is(err, io.EOF):
		return nil, errBadSlot
	default:
		return nil, err
	}
}

func readSlot(file io.ReaderAt, index int) (slot, error) {
	page, err := readPage(file, index, 0)
	if err != nil {
		return slot{}, err
	}
	rest, ok := bytes.CutPrefix(page, []byte(magic))
	if !ok || binary.BigEndian.Uint32(page[checksumOffset:]) != checksum(page[:checksumOffset]) {
		return slot{}, errBadSlot
	}
	var head slotHead
	switch _, err := binary.Decode(rest, binary.BigEndian, &head); {
	case err != nil:
		return slot{}, err
	case head.Version == 1:
		return decodeVersion1(rest)
	case head.Version != formatVersion:
		return slot{}, fmt.Errorf("has format version %d, but this release reads up to version %d; run the newer release that wrote it",
			head.Version, formatVersion)
	case head.BodySize > uint32(maxBodySize):
		return slot{}, errBadSlot
	}
	body := page[bodyOffset:checksumOffset]
	for i := 1; len(body) < int(head.BodySize); i++ {
		more, err := readPage(file, index, i)
		if err != nil {
			return slot{}, err
		}
		body = append(body, more...)
	}
	body = body[:head.BodySize]
	s := slot{sequence: head.Sequence}
	n, err := binary.Decode(body, binary.BigEndian, &s.state.facts)
	if err != nil || checksum(body) != head.BodySum {
		return slot{}, errBadSlot
	}
	s.state.proof = proof(body[n:])
	return s, nil
}

// decodeVersion1 reads what follows the magic. That version made a blank record
// for any key, so one says nothing of the key's past.
func decodeVersion1(data []byte) (slot, error) {
	var old struct {
		Version  uint32
		Sequence uint64
		Owner    owner
		Memory   memory
	}
	_, err := binary.Decode(data, binary.BigEndian, &old)
	s := state{facts: facts{Owner: old.Owner, Memory: old.Memory}, isVersion1: true}
	if !s.hasSigned() {
		s.Doubt = signing.Untried
	}
	return slot{old.Sequence, s}, err
}
