package chain

import (
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// Hashes and signatures cover CometBFT's protobuf messages. These helpers write
// their fields as it does: scalars are left out when zero, messages never are.

func appendVarint(b []byte, field protowire.Number, v int64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), uint64(v))
}

func appendFixed64(b []byte, field protowire.Number, v int64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendFixed64(protowire.AppendTag(b, field, protowire.Fixed64Type), uint64(v))
}

func appendString(b []byte, field protowire.Number, v string) []byte {
	if v == "" {
		return b
	}
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), v)
}

func appendBytes(b []byte, field protowire.Number, v []byte) []byte {
	if len(v) == 0 {
		return b
	}
	return appendMessage(b, field, v)
}

func appendMessage(b []byte, field protowire.Number, body []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), body)
}

func appendTime(b []byte, field protowire.Number, t time.Time) []byte {
	var body [24]byte
	return appendMessage(b, field, appendTimeBody(body[:0], t))
}

func appendTimeBody(b []byte, t time.Time) []byte {
	return appendVarint(appendVarint(b, 1, t.Unix()), 2, int64(t.Nanosecond()))
}

func appendBlockID(b []byte, field protowire.Number, id BlockID) []byte {
	var body [80]byte
	return appendMessage(b, field, appendBlockIDBody(body[:0], id))
}

func appendBlockIDBody(b []byte, id BlockID) []byte {
	if id.IsZero() {
		return appendMessage(b, 2, nil)
	}
	var data [40]byte
	return appendMessage(appendBytes(b, 1, id.Hash[:]), 2, appendDataIDBody(data[:0], id.Data))
}

func appendDataIDBody(b []byte, d DataID) []byte {
	return appendBytes(appendVarint(b, 1, int64(d.Rows)), 2, d.Root[:])
}

// signBufferSize holds the sign bytes of any valid vote or proposal.
const signBufferSize = 192

// delimited returns a copy of body after its length, the form that is signed.
func delimited(body []byte) []byte {
	return protowire.AppendBytes(make([]byte, 0, protowire.SizeBytes(len(body))), body)
}
