package host

import (
	"encoding/binary"
	"reflect"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
)

const (
	yamuxHeaderBytes  = 12 // version, type, two of flags, four of stream ID, four of length
	yamuxData         = 0
	yamuxWindowUpdate = 1
	firstWindow       = 256 << 10
	// maxRead keeps an ordinary update, which is for half a window and at most one read more, below a whole one.
	maxRead = firstWindow / 4
)

// windows mends a fault of go-yamux v5.1.0. When it doubles a stream's receive window,
// it grants the sender the new half but not what has just been read, though it has made
// room for both. The sender is then left with little more than the half at which the next
// update is due, and stands still for a round trip before each, however large the window.
//
// An update for exactly one window is such a doubling. One for more has no fault.
type windows struct {
	mu    sync.Mutex
	sizes map[uint32]uint32 // of the open streams, by ID
}

// follow returns a function to call once the stream is closed.
func (w *windows) follow(stream network.MuxedStream) (forget func()) {
	field := reflect.ValueOf(stream).Elem().FieldByName("id") // libp2p hides the method
	if !field.CanUint() {
		return func() {}
	}
	id := uint32(field.Uint())
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.sizes == nil {
		w.sizes = map[uint32]uint32{}
	}
	w.sizes[id] = firstWindow
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.sizes, id)
	}
}

// mend takes one whole frame, as yamux writes them, and returns the one to send.
func (w *windows) mend(frame []byte) []byte {
	if len(frame) != yamuxHeaderBytes || frame[1] != yamuxWindowUpdate || binary.BigEndian.Uint16(frame[2:]) != 0 {
		return frame
	}
	id, granted := binary.BigEndian.Uint32(frame[4:]), binary.BigEndian.Uint32(frame[8:])
	w.mu.Lock()
	defer w.mu.Unlock()
	size, isOpen := w.sizes[id]
	if !isOpen || granted < size {
		return frame
	}
	if w.sizes[id] = 2 * size; granted > size {
		return frame
	}
	return binary.BigEndian.AppendUint32(slices.Clone(frame[:8]), granted+size/2)
}
