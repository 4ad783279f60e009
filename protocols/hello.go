package protocols

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/protocols/pb"
)

const (
	helloTimeout  = 10 * time.Second
	maxHelloBytes = 256
)

// dial opens all four channels to a connected peer.
func (m *Mesh) dial(ctx context.Context, id peer.ID) ([channelCount]*stream, error) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(ctx, "the host chooses peers"), helloTimeout)
	defer cancel()
	session := rand.Uint64()
	var streams [channelCount]*stream
	var errs [channelCount]error
	var wg sync.WaitGroup
	for c := range channelCount {
		wg.Go(func() { streams[c], errs[c] = m.dialChannel(ctx, id, c, session) })
	}
	wg.Wait()
	err := cmp.Or(errs[:]...)
	if err != nil {
		resetAll(streams)
	}
	// What one channel has learnt of the peer outranks the mishaps of the others.
	if i := slices.IndexFunc(errs[:], func(err error) bool { return errors.Is(err, ErrInvalid) }); i >= 0 {
		err = errs[i]
	}
	return streams, err
}

// dialChannel returns the stream, if it was opened, even with an error.
func (m *Mesh) dialChannel(ctx context.Context, id peer.ID, c channel, session uint64) (*stream, error) {
	raw, err := m.net.Libp2p().NewStream(ctx, id, m.net.ProtocolID(c.String()))
	if err != nil {
		return nil, err
	}
	s := &stream{raw, newFrameReader(raw)}
	defer context.AfterFunc(ctx, func() { _ = raw.Reset() })()
	if err := m.sendHello(raw, session); err != nil {
		return s, err
	}
	var hello pb.Hello
	if err := s.frames.read(&hello, maxHelloBytes); err != nil {
		return s, err
	}
	return s, checkGenesis(hello.GetGenesisHash(), m.genesis)
}

// accept answers the hello on a stream that a peer opened, and returns the
// session that the stream belongs to.
func (m *Mesh) accept(s *stream) (session uint64, err error) {
	if !opens(s.Conn().RemotePeer(), m.net.Libp2p().ID()) {
		return 0, Invalid(errors.New("the peer with the lower ID opens the channels"))
	}
	if err := s.SetDeadline(time.Now().Add(helloTimeout)); err != nil {
		return 0, err
	}
	var hello pb.Hello
	if err := s.frames.read(&hello, maxHelloBytes); err != nil {
		return 0, err
	}
	if err := m.sendHello(s, hello.GetSession()); err != nil {
		return 0, err
	}
	if err := checkGenesis(hello.GetGenesisHash(), m.genesis); err != nil {
		s.frames.awaitHangUp()
		return 0, err
	}
	return hello.GetSession(), s.SetDeadline(time.Time{})
}

func (m *Mesh) sendHello(s network.Stream, session uint64) error {
	return writeFrame(s, &pb.Hello{GenesisHash: m.genesis[:], Session: session})
}
