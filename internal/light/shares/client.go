package shares

import (
	"context"
	"errors"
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
func Servers(net protocols.Network) []peer.ID {
	h := net.Libp2p()
	return slices.DeleteFunc(h.Network().Peers(), func(id peer.ID) bool {
		spoken, _ := h.Peerstore().FirstSupportedProtocol(id, net.ProtocolID(protocols.SharesProtocol))
		return spoken == ""
	})
}

// Ask makes one request of a connected peer, and bans it if the answer is false.
func Ask(ctx context.Context, net protocols.Network, id peer.ID, r protocols.SharesRequest) (protocols.SharesAnswer, error) {
	timeout := requestTimeout
	if k := r.Data.Width(); r.Query == protocols.QueryNamespace {
		timeout += time.Duration(k*k*rowset.ShareSize/leastRate) * time.Second
	}
	ctx, cancel := context.WithTimeout(network.WithNoDial(ctx, "the host chooses peers"), timeout)
	defer cancel()
	stream, err := net.Libp2p().NewStream(ctx, id, net.ProtocolID(protocols.SharesProtocol))
	if err != nil {
		return protocols.SharesAnswer{}, err
	}
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	answer, err := protocols.RequestShares(stream, r)
	if err == nil {
		_ = stream.Close()
		return answer, nil
	}
	_ = stream.Reset()
	if errors.Is(err, protocols.ErrInvalid) {
		net.Ban(id, err)
	}
	return answer, err
}
