package protocols

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
)

const (
	helloTimeout  = 10 * time.Second
	maxHelloBytes = 256
)

// otherGenesisError counts as ErrInvalid: such a peer is of no use to us.
type otherGenesisError struct {
	theirs []byte
	ours   chain.Hash
}

func (e otherGenesisError) Error() string {
	return fmt.Sprintf("peer has a different genesis: its hash is %X and ours is %s; compare the two genesis.json files", e.theirs, e.ours)
}

func (otherGenesisError) Unwrap() error { return ErrInvalid }

// opens reports whether a opens the streams to b. Exactly one side does, so
// two sessions never cross.
func opens(a, b peer.ID) bool { return a < b }

// dial opens all four channels to a connected peer.
func (m *Mesh) dial(ctx context.Context, id peer.ID) ([channelCount]*stream, error) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(ctx, "the host chooses peers"), helloTimeout)
	defer cancel()
	session := rand.Uint64()
	var streams [channelCount]*stream
	var group errgroup.Group
	for c := range channelCount {
		group.Go(func() error {
			raw, err := m.net.Libp2p().NewStream(ctx, id, m.net.ProtocolID(c.String()))
			if err != nil {
				return err
			}
			streams[c] = &stream{raw, newFrameReader(raw)}
			defer context.AfterFunc(ctx, func() { _ = raw.Reset() })()
			if err := m.sendHello(raw, session); err != nil {
				return err
			}
			var hello pb.Hello
			if err := streams[c].frames.read(&hello, maxHelloBytes); err != nil {
				return err
			}
			return checkGenesis(hello.GetGenesisHash(), m.genesis)
		})
	}
	err := group.Wait()
	if err != nil {
		resetAll(streams)
	}
	return streams, err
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
		// Let the peer hang up first, so that it learns the cause too.
		_, _ = s.frames.r.ReadByte()
		return 0, err
	}
	return hello.GetSession(), s.SetDeadline(time.Time{})
}

func (m *Mesh) sendHello(s network.Stream, session uint64) error {
	return writeFrame(s, &pb.Hello{GenesisHash: m.genesis[:], Session: session})
}

func checkGenesis(theirs []byte, ours chain.Hash) error {
	if !bytes.Equal(theirs, ours[:]) {
		return otherGenesisError{theirs, ours}
	}
	return nil
}
