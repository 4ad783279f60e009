package rowset

import (
	"encoding/binary"
	"math/bits"
)

// wireReader consumes untrusted bytes. After its first failure it gives only
// zero values, so a caller checks once, at the end.
type wireReader struct {
	rest   []byte
	failed bool
}

func (r *wireReader) fail() { r.rest, r.failed = nil, true }

// finished reports whether everything was read, and read well.
func (r *wireReader) finished() bool { return !r.failed && len(r.rest) == 0 }

// take returns the next n bytes, without copying them.
func (r *wireReader) take(n int) []byte {
	if n > len(r.rest) {
		r.fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// number reads a varint in its shortest form, of at most limit.
func (r *wireReader) number(limit int) int {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || limit < 0 || v > uint64(limit) || n != varintSize(int(v)) {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return int(v)
}

// skip consumes prefix if it comes next.
func (r *wireReader) skip(prefix string) bool {
	if len(r.rest) < len(prefix) || string(r.rest[:len(prefix)]) != prefix {
		return false
	}
	r.rest = r.rest[len(prefix):]
	return true
}

// field reads a protobuf field of bytes, or gives nil if another comes next.
// An empty one fails, since an encoder leaves it out.
func (r *wireReader) field(tag string) []byte {
	if !r.skip(tag) {
		return nil
	}
	b := r.take(r.number(len(r.rest)))
	if len(b) == 0 {
		r.fail()
		return nil
	}
	return b
}

// The protobuf tags of fields that hold bytes.
const (
	field1 = "\x0a"
	field2 = "\x12"
	field3 = "\x1a"
	field5 = "\x2a"
)

func varintSize(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

func appendNumber(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) }

func fieldSize(length int) int {
	if length == 0 {
		return 0
	}
	return 1 + varintSize(length) + length
}

func appendField(b []byte, tag string, value []byte) []byte {
	if len(value) == 0 {
		return b
	}
	return append(appendNumber(append(b, tag...), len(value)), value...)
}
