package addrs

import (
	"fmt"
	"slices"
	"strings"

	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
)

// IsWebTransport reports whether addr is one for that transport.
func IsWebTransport(addr string) bool { return strings.Contains(addr, "/quic-v1/webtransport") }

func isCertHash(c multiaddr.Component) bool { return c.Code() == multiaddr.P_CERTHASH }

// withCertHashes gives each WebTransport address the hashes of today's certificates.
// Those follow from the node key and the date, but libp2p tells them only by
// listening, so a host listens on loopback for a moment.
func withCertHashes(dir home.Dir, addrs []string) ([]string, error) {
	if !slices.ContainsFunc(addrs, IsWebTransport) {
		return addrs, nil
	}
	key, err := readIdentity(dir)
	if err != nil {
		return nil, err
	}
	h, err := host.New(host.Config{
		Key: key, ChainID: "none", DisableDHT: true,
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/udp/0/quic-v1/webtransport")},
	})
	if err != nil {
		return nil, fmt.Errorf("find the WebTransport certificates: %w", err)
	}
	_, hashesAndID, _ := strings.Cut(h.Addrs()[0].String(), "/webtransport")
	if err := h.Close(); err != nil {
		return nil, err
	}
	for i, addr := range addrs {
		if IsWebTransport(addr) {
			before, _, _ := strings.Cut(addr, "/webtransport")
			addrs[i] = before + "/webtransport" + hashesAndID
		}
	}
	return addrs, nil
}
