package host

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/multiformats/go-multistream"
)

const (
	// greetingProtocol belongs to no chain, so serving it makes no peer a member.
	greetingProtocol = "/rowcast-greeting/1.0.0"
	// greetingTimeout lets a second question leave well before the peer takes us for dead.
	greetingTimeout = 3 * time.Second
)

// greeting is what a host writes on a greeting stream, in big-endian order. A later release may add more after it.
type greeting struct {
	Instance  [16]byte // tells the processes that use one identity apart
	UnixMilli int64
	IsVoting  bool
}

func (h *Host) serveGreeting(s network.Stream) {
	defer s.Close()
	if s.SetDeadline(time.Now().Add(greetingTimeout)) == nil {
		_ = binary.Write(s, binary.BigEndian, greeting{h.instance, time.Now().UnixMilli(), h.cfg.IsVoting != nil && h.cfg.IsVoting()})
	}
}

// askGreeting asks over one connection, since a peer's others may lead to another process, or nowhere.
func askGreeting(ctx context.Context, c network.Conn, timeout time.Duration) (g greeting, _ error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	s, err := c.NewStream(ctx)
	if err != nil {
		return g, err
	}
	reset := func() { _ = s.Reset() }
	defer reset()
	defer context.AfterFunc(ctx, reset)()
	if err := s.SetProtocol(greetingProtocol); err != nil {
		return g, err
	}
	err = binary.Read(multistream.NewMSSelect(s, greetingProtocol), binary.BigEndian, &g)
	return g, err
}
