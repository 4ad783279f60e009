package privval

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/libs/protoio"
	pb "github.com/cometbft/cometbft/proto/tendermint/privval"

	"github.com/rowcast/rowcast/chain"
)

const (
	// maxGreeting bounds a caller's first message, which has a public key of any type.
	maxGreeting = 4 << 10
	// maxAnswer has room for a vote that comes back with the largest extension.
	maxAnswer = chain.MaxExtensionBytes + maxGreeting
	// leastReadLimit is what every signer reads: CometBFT v0.38's takes no more.
	leastReadLimit = 10 << 10
)

var errHungUp = errors.New("it hung up")

// session is one signer's connection. Requests have no IDs, so one is outstanding
// at a time, and a session ends with any answer that is late or unasked.
type session struct {
	conn    net.Conn
	chainID string
	timeout time.Duration
	key     chain.PubKey // once it has told

	life context.Context // its end closes conn
	end  context.CancelCauseFunc

	turn    chan struct{}         // full during a call
	owed    atomic.Pointer[error] // while an answer is: what a hang-up would mean
	answers chan *pb.Message
	used    chan struct{}
}

// read notices at once when the signer goes, so that nothing is asked of it in vain.
func (s *session) read() {
	for limit := maxGreeting; ; limit = maxAnswer {
		answer := new(pb.Message)
		if _, err := protoio.NewDelimitedReader(s.conn, limit).ReadMsg(answer); err != nil {
			s.fail(err)
			return
		}
		if s.owed.Swap(nil) == nil {
			s.end(errors.New("it spoke unasked"))
			return
		}
		s.answers <- answer
	}
}

func (s *session) fail(err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
		err = *cmp.Or(s.owed.Load(), &errHungUp)
	}
	s.end(err)
}

// call fails with hangUp if the signer hangs up, which is how TMKMS refuses most things.
func (s *session) call(ctx context.Context, request *pb.Message, hangUp error) (*pb.Message, error) {
	// This also bounds the wait for a turn, and a write to a signer that has stopped reading.
	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("it gave no answer in %v%s", s.timeout, sizeNote(request)))
	defer cancel()
	defer context.AfterFunc(ctx, func() { s.end(context.Cause(ctx)) })()

	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	if s.life.Err() != nil {
		return nil, context.Cause(s.life)
	}
	s.owed.Store(&hangUp)
	if _, err := protoio.NewDelimitedWriter(s.conn).WriteMsg(request); err != nil {
		s.fail(err)
	}
	select {
	case s.used <- struct{}{}:
	default:
	}
	select {
	case answer := <-s.answers:
		return answer, nil
	case <-s.life.Done():
	}
	select {
	case answer := <-s.answers: // its last word
		return answer, nil
	default:
		return nil, context.Cause(s.life)
	}
}

func sizeNote(request *pb.Message) string {
	if request.Size() <= leastReadLimit {
		return ""
	}
	return fmt.Sprintf("; the request of %d KiB may be more than it reads", request.Size()>>10)
}

// keepAlive pings an idle signer until the session ends.
func (s *session) keepAlive(idle time.Duration) {
	for {
		select {
		case <-s.life.Done():
			return
		case <-s.used:
		case <-time.After(idle):
			answer, err := s.call(s.life, &pb.Message{Sum: &pb.Message_PingRequest{PingRequest: &pb.PingRequest{}}}, errHungUp)
			if err == nil && answer.GetPingResponse() == nil {
				s.end(errOtherAnswer)
			}
		}
	}
}
