package chain

import (
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain/pb"
)

// Times lie in the years 1 to 9999, the range that protobuf and RFC 3339 can express.
const (
	minSeconds = -62135596800
	maxSeconds = 253402300799
)

func validateTime(name string, t time.Time) error {
	return validateUnixTime(name, t.Unix(), uint32(t.Nanosecond()))
}

func validateUnixTime(name string, seconds int64, nanos uint32) error {
	if seconds < minSeconds || seconds > maxSeconds {
		return fmt.Errorf("%s is outside the years 1 to 9999", name)
	}
	if time.Duration(nanos) >= time.Second {
		return fmt.Errorf("%s has %d nanoseconds, a second or more", name, nanos)
	}
	return nil
}

// decoder converts the fields of a protobuf message and keeps the first error.
type decoder struct{ err error }

func (d *decoder) check(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) fill(name string, dst, src []byte) {
	if len(src) != len(dst) {
		d.check(fmt.Errorf("%s has %d bytes, want %d", name, len(src), len(dst)))
	}
	copy(dst, src)
}

func (d *decoder) hash(name string, b []byte) (h Hash) {
	d.fill(name, h[:], b)
	return h
}

func (d *decoder) address(name string, b []byte) (a Address) {
	d.fill(name, a[:], b)
	return a
}

func (d *decoder) signature(b []byte) (s Signature) {
	d.fill("signature", s[:], b)
	return s
}

func (d *decoder) time(name string, seconds int64, nanos uint32) time.Time {
	d.check(validateUnixTime(name, seconds, nanos))
	return time.Unix(seconds, int64(nanos)).UTC()
}

func (d *decoder) blockID(p *pb.BlockID) BlockID {
	id, err := BlockIDFromProto(p)
	d.check(err)
	return id
}
