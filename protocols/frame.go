package protocols

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/rowcast/rowcast/chain"
)

const (
	// maxFields bounds the fields in one frame, nested ones included. Two
	// bytes on the wire can decode to a struct a hundred times that size.
	maxFields = 16 * chain.MaxValidators
	// keptBuffer is the largest buffer that a stream keeps between frames. It
	// holds the widest row.
	keptBuffer = 512 << 10
)

// frameReader reads protobuf messages, each behind its length as a varint.
type frameReader struct {
	r   *bufio.Reader
	buf []byte
}

func newFrameReader(r io.Reader) *frameReader {
	return &frameReader{r: bufio.NewReader(r)}
}

// read fails with ErrInvalid for what the peer got wrong, and with the
// stream's own error otherwise.
func (f *frameReader) read(into proto.Message, limit int) error {
	size, err := f.length(limit)
	if err != nil {
		return err
	}
	frame := f.buf[:0]
	for len(frame) < size {
		// Grow with the bytes that arrive, so a bare length reserves little.
		next := min(size, max(2*len(frame), keptBuffer))
		frame = slices.Grow(frame, next-len(frame))
		if _, err := io.ReadFull(f.r, frame[len(frame):next]); err != nil {
			return err
		}
		frame = frame[:next]
	}
	if size <= keptBuffer {
		f.buf = frame
	}
	return unmarshal(frame, into)
}

func (f *frameReader) length(limit int) (int, error) {
	var size uint64
	for i := range binary.MaxVarintLen32 {
		b, err := f.r.ReadByte()
		if err != nil {
			return 0, err
		}
		size |= uint64(b&0x7f) << (7 * i)
		if size > uint64(limit) {
			break
		}
		if b < 0x80 {
			return int(size), nil
		}
	}
	return 0, Invalid(fmt.Errorf("frame is over the limit of %d bytes", limit))
}

func appendFrame(buf []byte, m proto.Message) ([]byte, error) {
	buf = binary.AppendUvarint(buf, uint64(proto.Size(m)))
	return proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(buf, m)
}

func writeFrame(w io.Writer, m proto.Message) error {
	frame, err := appendFrame(nil, m)
	if err != nil {
		return err
	}
	_, err = w.Write(frame)
	return err
}

func unmarshal(frame []byte, into proto.Message) error {
	if countFields(frame, into.ProtoReflect().Descriptor()) > maxFields {
		return Invalid(errors.New("frame has too many fields"))
	}
	if err := proto.Unmarshal(frame, into); err != nil {
		return Invalid(err)
	}
	return nil
}

// countFields walks raw bytes without allocating. It stops at a malformed
// field, where decoding will stop too. No schema of ours is recursive.
func countFields(raw []byte, schema protoreflect.MessageDescriptor) int {
	count := 0
	for len(raw) > 0 && count <= maxFields {
		number, wireType, tagSize := protowire.ConsumeTag(raw)
		if tagSize < 0 {
			break
		}
		raw = raw[tagSize:]
		size := protowire.ConsumeFieldValue(number, wireType, raw)
		if size < 0 {
			break
		}
		count++
		if field := schema.Fields().ByNumber(number); wireType == protowire.BytesType && field != nil && field.Message() != nil {
			nested, _ := protowire.ConsumeBytes(raw)
			count += countFields(nested, field.Message())
		}
		raw = raw[size:]
	}
	return count
}
