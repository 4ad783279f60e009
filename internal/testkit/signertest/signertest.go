// Package signertest plays remote signers on CometBFT's protocol. TMKMS 0.15 and
// Horcrux v3.3 are played from a reading of their sources; neither has been run.
package signertest

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/protoio"
	"github.com/cometbft/cometbft/p2p/conn"
	pb "github.com/cometbft/cometbft/proto/tendermint/privval"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"

	"github.com/rowcast/rowcast/chain"
)

const (
	// redial is shorter than any real signer's pause, to save time.
	redial = 20 * time.Millisecond
	// maxRequest is what both TMKMS and Horcrux read.
	maxRequest = 1 << 20
	frameSize  = 1024
)

// Dialer is a signer's connection to a node.
type Dialer struct {
	// Answer hangs up by returning nil.
	Answer func(*pb.Message) *pb.Message

	Identity     chain.PrivKey // if zero, a new one for each connection, as Horcrux has for each start
	NodeID       string        // the only node to talk to, if any
	Patience     time.Duration // with a silent node; zero for no end
	AlwaysSecret bool          // on a Unix socket too, like Horcrux
	OneFrame     bool          // a request must come whole in one frame, as in old releases of TMKMS
}

// Start keeps dialling an address, which names no identity, until stop is called or the test ends.
func (d Dialer) Start(tb testing.TB, address string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			_ = d.serve(ctx, address) // whatever ends a connection, a signer dials again
			select {
			case <-ctx.Done():
			case <-time.After(redial):
			}
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	tb.Cleanup(stop)
	return stop
}

func (d Dialer) serve(ctx context.Context, address string) error {
	scheme, at, _ := strings.Cut(address, "://")
	raw, err := net.Dial(strings.Replace(scheme, "noise", "tcp", 1), at)
	if err != nil {
		return err
	}
	defer raw.Close()
	defer context.AfterFunc(ctx, func() { raw.Close() })()
	secured, node, err := d.secure(ctx, scheme, raw)
	if err != nil {
		return err
	}
	if d.NodeID != "" && node != d.NodeID {
		return errors.New("another node")
	}
	for {
		request, err := d.read(secured)
		if err != nil {
			return err
		}
		answer := d.Answer(request)
		if answer == nil {
			return nil
		}
		if _, err := protoio.NewDelimitedWriter(secured).WriteMsg(answer); err != nil {
			return err
		}
	}
}

func (d Dialer) secure(ctx context.Context, scheme string, raw net.Conn) (_ net.Conn, node string, _ error) {
	identity := d.Identity
	if identity == (chain.PrivKey{}) {
		identity = chain.GeneratePrivKey()
	}
	switch {
	case scheme == "noise":
		transport, err := noise.New(noise.ID, libp2pKey(identity), nil)
		if err != nil {
			return nil, "", err
		}
		node, err := peer.Decode(d.NodeID)
		if err != nil {
			return nil, "", err
		}
		secured, err := transport.SecureOutbound(ctx, raw, node)
		return secured, d.NodeID, err
	case scheme == "unix" && !d.AlwaysSecret:
		return raw, "", nil
	}
	secured, err := conn.MakeSecretConnection(raw, CometKey(identity))
	if err != nil {
		return nil, "", err
	}
	return secured, hex.EncodeToString(secured.RemotePubKey().Address()), nil
}

func (d Dialer) read(c net.Conn) (*pb.Message, error) {
	if d.Patience > 0 {
		if err := c.SetReadDeadline(time.Now().Add(d.Patience)); err != nil {
			return nil, err
		}
	}
	var from io.Reader = c
	if d.OneFrame {
		frame := make([]byte, frameSize)
		n, err := c.Read(frame)
		if err != nil {
			return nil, err
		}
		from = bytes.NewReader(frame[:n])
	}
	request := new(pb.Message)
	_, err := protoio.NewDelimitedReader(from, maxRequest).ReadMsg(request)
	return request, err
}

// CometKey is a key as CometBFT takes it.
func CometKey(key chain.PrivKey) ed25519.PrivKey {
	seed, public := key.Seed(), key.PubKey()
	return append(seed[:], public[:]...)
}

func libp2pKey(key chain.PrivKey) crypto.PrivKey {
	converted, _ := crypto.UnmarshalEd25519PrivateKey(CometKey(key)) // only another length fails
	return converted
}

// ID is an identity as a secret connection shows it.
func ID(key chain.PrivKey) string { return hex.EncodeToString(CometKey(key).PubKey().Address()) }

// PeerID is an identity as Noise shows it.
func PeerID(key chain.PrivKey) string {
	id, _ := peer.IDFromPrivateKey(libp2pKey(key)) // every Ed25519 key has one
	return id.String()
}
