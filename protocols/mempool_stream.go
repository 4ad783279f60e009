package protocols

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/rowcast/rowcast/protocols/pb"
)

// mempoolFrameSlack is room for all of a frame but its transactions.
const mempoolFrameSlack = 384 << 10

// MempoolStream is a session with one peer's mempool. One goroutine may read
// while another writes.
type MempoolStream struct {
	raw      network.Stream
	frames   *frameReader
	maxFrame int
	salt     [16]byte
	in       bytes.Buffer
	out      []byte
}

// greetMempool exchanges hellos. Both sides speak at once.
func greetMempool(raw network.Stream, o MempoolOptions) (*MempoolStream, error) {
	s := &MempoolStream{raw: raw, frames: newFrameReader(raw), maxFrame: max(o.MaxTxBytes, MaxBatchBytes) + mempoolFrameSlack}
	if err := raw.SetDeadline(time.Now().Add(helloTimeout)); err != nil {
		return nil, err
	}
	if err := writeFrame(raw, &pb.MempoolHello{GenesisHash: o.Genesis[:], Salt: o.Salt[:]}); err != nil {
		return nil, err
	}
	var hello pb.MempoolHello
	if err := s.frames.read(&hello, maxHelloBytes); err != nil {
		return nil, err
	}
	if err := checkGenesis(hello.GetGenesisHash(), o.Genesis); err != nil {
		// Both sides wait here, so each first shows that it has read the other.
		_ = raw.CloseWrite()
		s.frames.awaitHangUp()
		// The ban is left to the consensus channels, since an older node
		// warns of the cause only there.
		return nil, fmt.Errorf("mempool stream: %s", err.Error())
	}
	if len(hello.GetSalt()) != len(s.salt) {
		return nil, Invalid(fmt.Errorf("a mempool salt of %d bytes", len(hello.GetSalt())))
	}
	s.salt = [16]byte(hello.GetSalt())
	return s, raw.SetDeadline(time.Time{})
}

// Salt is the key of the short IDs that the peer wants to receive.
func (s *MempoolStream) Salt() [16]byte { return s.salt }

// Read returns the next frame. Its error wraps ErrInvalid if the peer is at fault.
func (s *MempoolStream) Read() (*MempoolFrame, error) {
	size, err := s.frames.length(s.maxFrame)
	if err != nil {
		return nil, err
	}
	// The buffer grows with the bytes that arrive, so a bare length reserves nothing.
	s.in.Reset()
	if _, err := io.CopyN(&s.in, s.frames.r, int64(size)); err != nil {
		return nil, err
	}
	f, err := decodeMempoolFrame(s.in.Bytes())
	if s.in.Cap() > keptBuffer {
		s.in = bytes.Buffer{}
	}
	if err != nil {
		return nil, Invalid(fmt.Errorf("mempool stream: %w", err))
	}
	return f, nil
}

// Write sends a frame, which may wait for Flush.
func (s *MempoolStream) Write(f *MempoolFrame) (err error) {
	if s.out, err = appendFrame(s.out, f.toProto()); err != nil || len(s.out) < writeBatch {
		return err
	}
	return s.Flush()
}

// Flush sends what is buffered.
func (s *MempoolStream) Flush() error {
	if len(s.out) == 0 {
		return nil
	}
	if err := s.raw.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	_, err := s.raw.Write(s.out)
	if s.out = s.out[:0]; cap(s.out) > keptBuffer {
		s.out = nil
	}
	return err
}
