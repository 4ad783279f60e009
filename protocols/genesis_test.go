package protocols

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/simtest"
	"github.com/rowcast/rowcast/protocols/pb"
)

// simulatePair runs a test in virtual time, on two nodes that are not connected yet.
func simulatePair(t *testing.T, test func(t *testing.T, lower, higher *testNode)) {
	simtest.Run(t, 20*time.Millisecond, func(t *testing.T, sim *simtest.Network) {
		plug := func() *testNode {
			var cfg host.Config
			cfg.Listen, cfg.Transports = sim.Plug(100)
			return newBareNode(t, cfg)
		}
		lower, higher := plug(), plug()
		if !opens(lower.ID(), higher.ID()) {
			lower, higher = higher, lower
		}
		test(t, lower, higher)
	})
}

// serveSync answers with the status alone, and treats errors as blocksync does.
func (n *testNode) serveSync(genesis byte) {
	n.Handle(SyncProtocol, func(s network.Stream) {
		_ = s.SetReadDeadline(time.Now().Add(helloTimeout))
		out, _, err := AcceptSync(s, chain.Hash{genesis}, SyncStatus{})
		if err == nil && out.Flush() == nil {
			_ = s.Close()
			return
		}
		_ = s.Reset()
		if errors.Is(err, ErrInvalid) {
			recorder{n}.Ban(s.Conn().RemotePeer(), err)
		}
	})
}

func (n *testNode) open(to *testNode, name string) network.Stream {
	n.t.Helper()
	if err := n.dial(to); err != nil {
		n.t.Fatal(err)
	}
	s, err := n.Libp2p().NewStream(n.t.Context(), to.ID(), n.ProtocolID(name))
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { _ = s.Reset() })
	return s
}

func (n *testNode) expectBanForGenesis() {
	n.t.Helper()
	if p := next(n.t, n.penalties); !p.banned || !strings.Contains(p.reason.Error(), "different genesis") {
		n.t.Errorf("got %+v", p)
	}
}

// The client's ban may close the connection before any other protocol has spoken.
func TestBlocksyncAloneNamesADifferentGenesisOnBothSides(t *testing.T) {
	for name, lowerAsks := range map[string]bool{"the lower ID asks": true, "the higher ID asks": false} {
		t.Run(name, func(t *testing.T) {
			simulatePair(t, func(t *testing.T, client, server *testNode) {
				if !lowerAsks {
					client, server = server, client
				}
				server.serveSync(1)
				_, _, err := RequestSync(client.open(server, SyncProtocol), chain.Hash{2}, SyncRequest{From: 1, Count: 1})
				if !errors.Is(err, ErrInvalid) {
					t.Fatalf("got %v", err)
				}
				recorder{client}.Ban(server.ID(), err)
				client.expectBanForGenesis()
				server.expectBanForGenesis()
			})
		})
	}
}

func TestPeerOfAnotherGenesisHasTimeToReadOursAndNoMore(t *testing.T) {
	ours, theirs := chain.Hash{1}, chain.Hash{2}
	for _, c := range []struct {
		protocol string
		serve    func(*testNode)
		hello    proto.Message
		bans     bool
	}{
		{stateChannel.String(), func(n *testNode) { n.runMesh(1) }, &pb.Hello{GenesisHash: theirs[:]}, true},
		{SyncProtocol, func(n *testNode) { n.serveSync(1) }, &pb.SyncRequest{GenesisHash: theirs[:]}, true},
		{mempoolProtocol, func(n *testNode) { n.mempoolSessions(1) }, &pb.MempoolHello{GenesisHash: theirs[:]}, false},
	} {
		t.Run(c.protocol, func(t *testing.T) {
			simulatePair(t, func(t *testing.T, stranger, member *testNode) {
				c.serve(member)
				s := stranger.open(member, c.protocol)
				if err := writeFrame(s, c.hello); err != nil {
					t.Fatal(err)
				}
				time.Sleep(helloTimeout - time.Second)
				answer := make([]byte, maxHelloBytes)
				if n, err := s.Read(answer); !bytes.Contains(answer[:n], ours[:]) {
					t.Fatalf("a slow reader got %x, %v", answer[:n], err)
				}

				time.Sleep(2 * time.Second)
				if _, err := io.WriteString(s, "still here"); err == nil {
					t.Error("a peer that never hangs up keeps its stream")
				}
				if c.bans {
					member.expectBanForGenesis()
				}
			})
		})
	}
}

// Resetting the one channel that was answered tells the peer to go ahead and ban.
func TestDifferentGenesisIsNamedThoughOtherChannelsFailFirst(t *testing.T) {
	simulatePair(t, func(t *testing.T, opener, other *testNode) {
		theirs := chain.Hash{2}
		other.Handle(stateChannel.String(), func(s network.Stream) {
			time.Sleep(time.Second)
			_ = writeFrame(s, &pb.Hello{GenesisHash: theirs[:]})
			_, _ = io.Copy(io.Discard, s)
			other.Ban(opener.ID(), errors.New("another genesis"))
		})
		opener.runMesh(1)
		if err := opener.dial(other); err != nil {
			t.Fatal(err)
		}
		opener.expectBanForGenesis()
	})
}
