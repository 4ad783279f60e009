package remote

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/grpc"

	"github.com/rowcast/rowcast/internal/comet/authority"
)

// Messages with the field of CometBFT v0.39, which the linked version may be unable to write.
const (
	paramsWithAlice    = "\x1a\x09\x32\x07\x0a\x05alice" // in a RequestInitChain
	initChainWithBob   = "\x0a\x07\x32\x05\x0a\x03bob"
	finalizeWithNobody = "\x22\x02\x32\x00"
	initChainEnvelope  = "\x32\x09" + initChainWithBob
	finalizeEnvelope   = "\xaa\x01\x04" + finalizeWithNobody
)

// bytesCodec leaves a gRPC server's messages encoded.
type bytesCodec struct{}

func (bytesCodec) Name() string                  { return "proto" }
func (bytesCodec) Marshal(v any) ([]byte, error) { return []byte(v.(string)), nil }

func (bytesCodec) Unmarshal(data []byte, v any) error {
	*v.(*[]byte) = bytes.Clone(data)
	return nil
}

// serveNewer answers as an application on v0.39, and passes on the bytes of its InitChain request.
func serveNewer(t *testing.T, scheme string) (addr string, initChain <-chan []byte) {
	l, requests := must(net.Listen("tcp", "127.0.0.1:0")), make(chan []byte, 1)
	t.Cleanup(func() { l.Close() })
	if scheme == "tcp" {
		go func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				go answerNewer(conn, requests)
			}
		}()
		return "tcp://" + l.Addr().String(), requests
	}
	s := grpc.NewServer(grpc.ForceServerCodec(bytesCodec{}), grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		var req []byte
		if err := stream.RecvMsg(&req); err != nil {
			return err
		}
		switch method, _ := grpc.MethodFromServerStream(stream); {
		case strings.HasSuffix(method, "InitChain"):
			requests <- req
			return stream.SendMsg(initChainWithBob)
		case strings.HasSuffix(method, "FinalizeBlock"):
			return stream.SendMsg(finalizeWithNobody)
		}
		return stream.SendMsg("")
	}))
	t.Cleanup(s.Stop)
	go func() { _ = s.Serve(l) }()
	return "grpc://" + l.Addr().String(), requests
}

func answerNewer(conn net.Conn, initChain chan<- []byte) {
	defer conn.Close()
	for r := bufio.NewReader(conn); ; {
		size, err := binary.ReadUvarint(r)
		encoded, req := make([]byte, size), new(abci.Request)
		if _, readErr := io.ReadFull(r, encoded); err != nil || readErr != nil || req.Unmarshal(encoded) != nil {
			return
		}
		answer := string(must(abci.ToResponseFlush().Marshal()))
		switch {
		case req.GetEcho() != nil:
			answer = string(must(abci.ToResponseEcho(greeting).Marshal()))
		case req.GetInitChain().GetChainId() == "c":
			initChain <- encoded
			answer = initChainEnvelope
		case req.GetFinalizeBlock() != nil:
			answer = finalizeEnvelope
		}
		_, _ = conn.Write(append([]byte{byte(len(answer))}, answer...))
	}
}

func TestAuthorityCrossesEachTransport(t *testing.T) {
	for _, scheme := range []string{"tcp", "grpc"} {
		t.Run(scheme, func(t *testing.T) {
			addr, initChain := serveNewer(t, scheme)
			app := dial(t, addr).Conns.Consensus

			beside := authority.Exchange{Sent: new("alice")}
			must(app.InitChain(authority.Beside(patient(t), &beside), &abci.RequestInitChain{ChainId: "c", ConsensusParams: new(cmtproto.ConsensusParams)}))
			if sent := <-initChain; !bytes.HasSuffix(sent, []byte(paramsWithAlice)) {
				t.Errorf("InitChain was sent as %q", sent)
			}
			if beside.Received == nil || *beside.Received != "bob" {
				t.Errorf("InitChain gave the authority %v", beside.Received)
			}

			beside = authority.Exchange{}
			must(app.FinalizeBlock(authority.Beside(patient(t), &beside), new(abci.RequestFinalizeBlock)))
			if beside.Received == nil || *beside.Received != "" {
				t.Errorf("FinalizeBlock gave the authority %v, want an empty one", beside.Received)
			}
		})
	}
}
