package wal

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A file is a header, then frames, then zeros. Integers are big-endian.
//
//	header: magic (8) | version (4) | salt (8) | checksum (4)
//	frame:  salt (8) | height (8) | body length (8) | body | checksum (4)
//	body:   records, each after its length as a uvarint
//
// The header has this shape in every version. A checksum is the CRC-32C of the
// offset of its header or frame and of all bytes from there up to itself. Peers
// choose the bytes of records, but they never learn the salt, and a copy of a
// real frame is at the wrong offset. So a record cannot pass for a frame.
const (
	magic         = "ROWCASTW"
	formatVersion = 1

	versionSize     = 4
	saltSize        = 8
	checksumSize    = 4
	headerSize      = len(magic) + versionSize + saltSize + checksumSize
	frameHeaderSize = saltSize + 8 + 8
)

type salt [saltSize]byte

type frame struct {
	height  int64
	records [][]byte
	end     int // the offset after it
}

func checksum(offset int64, b []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	seed := crc32.Checksum(binary.BigEndian.AppendUint64(nil, uint64(offset)), table)
	return crc32.Update(seed, table, b)
}

func seal(offset int64, b []byte) []byte {
	return binary.BigEndian.AppendUint32(b, checksum(offset, b))
}

func sealed(offset int, b []byte) bool {
	n := len(b) - checksumSize
	return binary.BigEndian.Uint32(b[n:]) == checksum(int64(offset), b[:n])
}

func encodeHeader(version uint32, s salt) []byte {
	return seal(0, append(binary.BigEndian.AppendUint32([]byte(magic), version), s[:]...))
}

func encodeFrame(s salt, offset, height int64, body []byte) []byte {
	b := append(make([]byte, 0, frameHeaderSize+len(body)+checksumSize), s[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(height))
	b = binary.BigEndian.AppendUint64(b, uint64(len(body)))
	return seal(offset, append(b, body...))
}

func appendRecord(body, record []byte) []byte {
	return append(binary.AppendUvarint(body, uint64(len(record))), record...)
}

// readRecords returns the records of height in a file's data.
func readRecords(data []byte, height int64) ([][]byte, error) {
	s, err := decodeHeader(data)
	if err != nil {
		return nil, err
	}
	var records [][]byte
	for offset := headerSize; ; {
		f, start, ok := findFrame(data, s, offset)
		if !ok {
			return records, nil // what remains is zeros, or a torn frame
		}
		// Heights never fall, so damage before an older frame cost us nothing.
		if start > offset && f.height >= height {
			return nil, damagedAt(offset)
		}
		if f.height == height {
			records = append(records, f.records...)
		}
		offset = f.end
	}
}

func damagedAt(offset int) error {
	return fmt.Errorf("damaged at byte %d; check the disk, then move the file aside and start again, "+
		"which cannot cause double signing because the signer remembers its votes and its lock", offset)
}

func decodeHeader(data []byte) (salt, error) {
	if len(data) < headerSize || !bytes.HasPrefix(data, []byte(magic)) || !sealed(0, data[:headerSize]) {
		return salt{}, damagedAt(0)
	}
	if version := binary.BigEndian.Uint32(data[len(magic):]); version != formatVersion {
		return salt{}, fmt.Errorf("has format version %d, but this release reads version %d; run the newer release that wrote it",
			version, formatVersion)
	}
	return salt(data[len(magic)+versionSize:]), nil
}

// findFrame returns the first good frame that starts at or after offset.
func findFrame(data []byte, s salt, offset int) (f frame, start int, ok bool) {
	for start = offset; ; start++ {
		skip := bytes.Index(data[start:], s[:])
		if skip < 0 {
			return frame{}, 0, false
		}
		start += skip
		if f, ok = decodeFrame(data, start); ok {
			return f, start, true
		}
	}
}

func decodeFrame(data []byte, offset int) (frame, bool) {
	b := data[offset:]
	room := len(b) - frameHeaderSize - checksumSize
	if room < 0 {
		return frame{}, false
	}
	length := binary.BigEndian.Uint64(b[saltSize+8:])
	if length > uint64(room) {
		return frame{}, false
	}
	b = b[:frameHeaderSize+int(length)+checksumSize]
	if !sealed(offset, b) {
		return frame{}, false
	}
	records, ok := splitRecords(b[frameHeaderSize:][:length])
	return frame{height: int64(binary.BigEndian.Uint64(b[saltSize:])), records: records, end: offset + len(b)}, ok
}

func splitRecords(body []byte) (records [][]byte, ok bool) {
	for len(body) > 0 {
		length, n := binary.Uvarint(body)
		if n <= 0 || length > uint64(len(body)-n) {
			return nil, false
		}
		body = body[n:]
		records, body = append(records, body[:length:length]), body[length:]
	}
	return records, true
}
