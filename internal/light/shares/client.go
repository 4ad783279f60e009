package shares

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// leastRate is the bytes a second at which a namespace must arrive.
const leastRate = 256 << 10

// Servers returns the connected peers that serve the protocol.
func Servers(net protocols.Network) []peer.ID { return speaking(net, protocols.SharesProtocol) }

func speaking(net protocols.Network, protocol string) []peer.ID {
	h := net.Libp2p()
	return slices.DeleteFunc(h.Network().Peers(), func(id peer.ID) bool {
		spoken, _ := h.Peerstore().FirstSupportedProtocol(id, net.ProtocolID(protocol))
		return spoken == ""
	})
}

// Ask makes one request of a connected peer, and bans it if the answer is false.
func Ask(ctx context.Context, net protocols.Network, id peer.ID, r protocols.SharesRequest) (protocols.SharesAnswer, error) {
	timeout := requestTimeout
	if k := r.Data.Width(); r.Query == protocols.QueryNamespace {
		timeout += time.Duration(k*k*rowset.ShareSize/leastRate) * time.Second
	}
	return exchange(ctx, net, id, protocols.SharesProtocol, timeout, func(stream io.ReadWriter) (protocols.SharesAnswer, error) {
		return protocols.RequestShares(stream, r)
	})
}

// exchange has one request made on a new stream, and bans the peer if its answer is invalid.
func exchange[A any](ctx context.Context, net protocols.Network, id peer.ID, protocol string, timeout time.Duration,
	request func(io.ReadWriter) (A, error),
) (answer A, err error) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(ctx, "the host chooses peers"), timeout)
	defer cancel()
	stream, err := net.Libp2p().NewStream(ctx, id, net.ProtocolID(protocol))
	if err != nil {
		return answer, err
	}
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	if answer, err = request(stream); err == nil {
		_ = stream.Close()
		return answer, nil
	}
	_ = stream.Reset()
	if errors.Is(err, protocols.ErrInvalid) {
		net.Ban(id, err)
	}
	return answer, err
}
