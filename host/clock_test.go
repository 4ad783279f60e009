package host

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	p2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	manet "github.com/multiformats/go-multiaddr/net"
	quicgo "github.com/quic-go/quic-go"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// certificateOf shakes hands with h, which shows the same certificate when it dials.
func certificateOf(t *testing.T, h *Host) *x509.Certificate {
	key, _, err := crypto.GenerateEd25519Key(nil)
	must(t, err)
	identity, err := p2ptls.NewIdentity(key)
	must(t, err)
	config, _ := identity.ConfigForPeer(h.ID())
	_, address, err := manet.DialArgs(h.Libp2p().Addrs()[0])
	must(t, err)
	if !isTCP(h.Libp2p().Addrs()[0]) {
		conn, err := quicgo.DialAddr(t.Context(), address, config, nil)
		must(t, err)
		defer func() { must(t, conn.CloseWithError(0, "")) }()
		return conn.ConnectionState().TLS.PeerCertificates[0]
	}
	raw, err := manet.Dial(h.Libp2p().Addrs()[0])
	must(t, err)
	defer raw.Close()
	proposal := []byte("\x13/multistream/1.0.0\n\x0b/tls/1.0.0\n")
	_, err = raw.Write(proposal)
	must(t, err)
	_, err = io.ReadFull(raw, proposal)
	must(t, err)
	conn := tls.Client(raw, config)
	must(t, conn.HandshakeContext(t.Context()))
	return conn.ConnectionState().PeerCertificates[0]
}

func TestOurCertificatesAreValidOnAnyClock(t *testing.T) {
	for _, listen := range []string{loopbackTCP, loopbackQUIC} {
		cert := certificateOf(t, newHost(t, Config{Listen: addrs(listen)}))
		cert.UnhandledCriticalExtensions = nil
		roots := x509.NewCertPool()
		roots.AddCert(cert)
		for _, clock := range []time.Time{time.Now().Add(-2 * time.Hour), time.Unix(1, 0), time.Now().AddDate(200, 0, 0)} {
			if _, err := cert.Verify(x509.VerifyOptions{Roots: roots, CurrentTime: clock}); err != nil {
				t.Errorf("%s: %v", listen, err)
			}
		}
	}
}

func TestTheClockIsNamedWhenAPeersCertificateIsNotYetValid(t *testing.T) {
	// As stock libp2p makes it on a clock that is two hours ahead.
	ahead := func(c *p2ptls.IdentityConfig) {
		timeless(c)
		c.CertTemplate.NotBefore = time.Now().Add(time.Hour)
	}
	for _, c := range []struct {
		listen  string
		inbound bool
	}{{loopbackTCP, false}, {loopbackTCP, true}, {loopbackQUIC, false}} {
		other, err := libp2p.New(libp2p.ListenAddrStrings(c.listen), libp2p.DisableMetrics(),
			libp2p.Transport(tcp.NewTCPTransport), libp2p.Transport(quic.NewTransport, quic.WithTLSIdentityOption(ahead)),
			libp2p.Security(p2ptls.ID, func(_ protocol.ID, key crypto.PrivKey) (*tlsTransport, error) {
				identity, err := p2ptls.NewIdentity(key, ahead)
				return &tlsTransport{host: new(Host), identity: identity}, err
			}))
		must(t, err)
		defer other.Close()
		var log journal
		h := newHost(t, Config{Logger: log.logger()})
		if c.inbound {
			_ = other.Connect(t.Context(), infos(h)[0]) // the dialler's side of the handshake may end first
		} else if h.connect(t.Context(), peer.AddrInfo{ID: other.ID(), Addrs: other.Addrs()}) == nil {
			t.Errorf("%v: connected", c)
		}
		await.True(t, "the log to name the clock", func() bool { return log.count("clock") == 1 })
	}
}
