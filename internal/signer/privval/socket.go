package privval

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/p2p/conn"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"

	"github.com/rowcast/rowcast/chain"
)

// firstWord is how long a caller on a Unix socket gets to begin a secret connection,
// as Horcrux does. Other signers wait there to be asked.
const firstWord = 100 * time.Millisecond

func (a address) listen() (net.Listener, error) {
	if a.scheme != schemeUnix {
		return net.Listen("tcp", a.at)
	}
	socket, err := net.Listen("unix", a.at)
	if errors.Is(err, syscall.EADDRINUSE) && isAbandoned(a.at) && os.Remove(a.at) == nil {
		return net.Listen("unix", a.at)
	}
	return socket, err
}

// isAbandoned reports whether path is a socket that a killed process has left.
func isAbandoned(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	probe, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		probe.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}

// handshake secures a caller's connection, and tells who that is, if its scheme can.
type handshake func(context.Context, net.Conn) (_ net.Conn, identity string, _ error)

// handshake also returns the identity under which signers will see the node.
func (a address) handshake(key chain.PrivKey) (_ handshake, identity string, _ error) {
	seed, public := key.Seed(), key.PubKey()
	pair := ed25519.PrivKey(append(seed[:], public[:]...))
	switch identity := hex.EncodeToString(pair.PubKey().Address()); a.scheme {
	case schemeNoise:
		return noiseHandshake(pair)
	case schemeUnix:
		return ifSpokenTo(secretHandshake(pair)), identity, nil
	default:
		return secretHandshake(pair), identity, nil
	}
}

func secretHandshake(key ed25519.PrivKey) handshake {
	return func(_ context.Context, raw net.Conn) (net.Conn, string, error) {
		secured, err := conn.MakeSecretConnection(raw, key)
		if err != nil {
			return nil, "", err
		}
		return secured, hex.EncodeToString(secured.RemotePubKey().Address()), nil
	}
}

func noiseHandshake(pair []byte) (_ handshake, identity string, _ error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(pair)
	if err != nil {
		return nil, "", err
	}
	self, idErr := peer.IDFromPrivateKey(key)
	transport, err := noise.New(noise.ID, key, nil)
	return func(ctx context.Context, raw net.Conn) (net.Conn, string, error) {
		secured, err := transport.SecureInbound(ctx, raw, "")
		if err != nil {
			return nil, "", err
		}
		return secured, secured.RemotePeer().String(), nil
	}, self.String(), errors.Join(idErr, err)
}

// ifSpokenTo leaves the connection of a caller that says nothing as it is.
func ifSpokenTo(secure handshake) handshake {
	return func(ctx context.Context, raw net.Conn) (net.Conn, string, error) {
		peeked := bufferedConn{raw, bufio.NewReader(raw)}
		if err := raw.SetReadDeadline(time.Now().Add(firstWord)); err != nil {
			return nil, "", err
		}
		_, silence := peeked.reader.Peek(1)
		if err := raw.SetReadDeadline(time.Time{}); err != nil {
			return nil, "", err
		}
		if errors.Is(silence, os.ErrDeadlineExceeded) {
			return peeked, "", nil
		}
		return secure(ctx, peeked)
	}
}

type bufferedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c bufferedConn) Read(p []byte) (int, error) { return c.reader.Read(p) }
