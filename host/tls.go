package host

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	p2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
)

// timeless makes a certificate that is valid on any clock. libp2p's own starts
// an hour before the process did, which shuts out a peer whose clock is behind.
// The dates protect nothing: it is self-signed, and its key dies with the process.
func timeless(c *p2ptls.IdentityConfig) {
	c.CertTemplate = &x509.Certificate{
		Subject:   pkix.Name{SerialNumber: "1"}, // it may not be empty
		NotBefore: time.Unix(0, 0),
		NotAfter:  time.Date(4096, time.January, 1, 0, 0, 0, 0, time.UTC),
	}
}

// warnIfClockIsOff explains a handshake that failed on the dates of a
// certificate, as stock libp2p's can. libp2p leaves only that error's text.
func (h *Host) warnIfClockIsOff(err error) {
	if err != nil && (strings.Contains(err.Error(), "is not yet valid") || strings.Contains(err.Error(), "cert not valid")) {
		h.clockWarning.Do(func() {
			h.logger.Warn("a peer's certificate is not valid at this time; check this machine's clock, and then the peer's", "err", err)
		})
	}
}

// tlsTransport is libp2p's TLS for streams, whose own constructor takes no certificate.
type tlsTransport struct {
	host     *Host
	local    peer.ID
	identity *p2ptls.Identity
	muxers   []string
}

func (h *Host) newTLS(_ protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*tlsTransport, error) {
	local, idErr := peer.IDFromPrivateKey(key)
	identity, err := p2ptls.NewIdentity(key, timeless)
	t := &tlsTransport{host: h, local: local, identity: identity}
	for _, m := range muxers {
		t.muxers = append(t.muxers, string(m.ID))
	}
	return t, errors.Join(idErr, err)
}

func (*tlsTransport) ID() protocol.ID { return p2ptls.ID }

func (t *tlsTransport) SecureInbound(ctx context.Context, raw net.Conn, p peer.ID) (sec.SecureConn, error) {
	conn, err := t.secure(ctx, tls.Server, raw, p)
	t.host.warnIfClockIsOff(err)
	return conn, err
}

func (t *tlsTransport) SecureOutbound(ctx context.Context, raw net.Conn, p peer.ID) (sec.SecureConn, error) {
	return t.secure(ctx, tls.Client, raw, p)
}

// secure leaves it to the upgrader to close raw after a failure.
func (t *tlsTransport) secure(ctx context.Context, side func(net.Conn, *tls.Config) *tls.Conn, raw net.Conn, p peer.ID) (_ sec.SecureConn, err error) {
	defer func() {
		if cause := recover(); cause != nil { // a stranger's bytes must not end the process
			err = fmt.Errorf("panic in the TLS handshake: %v", cause)
		}
	}()
	config, verified := t.identity.ConfigForPeer(p)
	config.NextProtos = slices.Concat(t.muxers, config.NextProtos)
	conn := &tlsConn{Conn: side(raw, config), local: t.local}
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	select {
	case conn.key = <-verified:
	default:
	}
	if conn.key == nil {
		return nil, errors.New("the handshake proved no key")
	}
	if conn.remote, err = peer.IDFromPublicKey(conn.key); err != nil {
		return nil, err
	}
	if chosen := conn.ConnectionState().NegotiatedProtocol; slices.Contains(t.muxers, chosen) {
		conn.state = network.ConnectionState{StreamMultiplexer: protocol.ID(chosen), UsedEarlyMuxerNegotiation: true}
	}
	return conn, nil
}

type tlsConn struct {
	*tls.Conn
	local, remote peer.ID
	key           crypto.PubKey
	state         network.ConnectionState
}

func (c *tlsConn) LocalPeer() peer.ID                 { return c.local }
func (c *tlsConn) RemotePeer() peer.ID                { return c.remote }
func (c *tlsConn) RemotePublicKey() crypto.PubKey     { return c.key }
func (c *tlsConn) ConnState() network.ConnectionState { return c.state }
