package protocols

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

var hasVote = HasVote{Height: 1, Type: chain.Prevote}

func TestEveryMessageCrossesInBothDirections(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 1)
	toB, toA := pair(t, a, b)
	for _, want := range samples(t) {
		toB.Send(want)
		toA.Send(want)
		for _, n := range []*testNode{a, b} {
			if got := next(t, n.received); !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
	}
}

func TestDifferentGenesisIsNamedOnBothSides(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 2)
	if err := a.dial(b); err != nil {
		t.Fatal(err)
	}
	for _, n := range []*testNode{a, b} {
		if p := next(t, n.penalties); !p.banned || !strings.Contains(p.reason.Error(), "different genesis") {
			t.Errorf("got %+v", p)
		}
		if len(n.connected) > 0 {
			t.Error("a session started")
		}
	}
}

func TestInvalidInputCostsItsSenderTheConnection(t *testing.T) {
	frame := func(m Message) []byte {
		frame, _ := appendFrame(nil, m.envelope())
		return frame
	}
	for reason, bytes := range map[string][]byte{
		"unknown step":                frame(NewRoundStep{Height: 1}),
		"belongs on the data channel": frame(ProposalPOL{Height: 1, Prevotes: chain.NewBits(4)}),
		"over the limit":              {0x81, 0x08},
		"invalid wire-format":         {1, 0xff},
	} {
		t.Run(reason, func(t *testing.T) {
			a, b := newTestNode(t, 1), newTestNode(t, 1)
			toB, _ := pair(t, a, b)
			if _, err := toB.streams[stateChannel].Write(bytes); err != nil {
				t.Fatal(err)
			}
			if p := next(t, b.penalties); !p.banned || !strings.Contains(p.reason.Error(), reason) {
				t.Errorf("got %+v", p)
			}
			next(t, toB.ctx.Done())
		})
	}
}

func TestUnknownKindOfMessageIsSkipped(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 1)
	toB, _ := pair(t, a, b)
	unknown := protowire.AppendBytes(protowire.AppendTag(nil, 99, protowire.BytesType), []byte("new"))
	if _, err := toB.streams[stateChannel].Write(protowire.AppendBytes(nil, unknown)); err != nil {
		t.Fatal(err)
	}
	toB.Send(hasVote)
	if got := next(t, b.received); got != hasVote {
		t.Errorf("got %+v", got)
	}
}

func TestPanicInAHandlerCostsOnlyThatConnection(t *testing.T) {
	a, b, c := newTestNode(t, 1), newTestNode(t, 1), newTestNode(t, 1)
	b.onReceive = func(_ context.Context, m Message) {
		if m != hasVote {
			panic("boom")
		}
	}
	fromA, _ := pair(t, a, b)
	fromC, _ := pair(t, c, b)
	fromA.Send(HasVote{Height: 2, Type: chain.Prevote})
	if p := next(t, b.penalties); p.banned || !errors.Is(p.reason, errPanic) {
		t.Errorf("got %+v", p)
	}
	fromC.Send(hasVote)
	next(t, b.received)
}

func TestVotesPassAnUnreadDataChannelAndSendingNeverBlocks(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 1)
	stuck := make(chan struct{})
	b.onReceive = func(ctx context.Context, m Message) {
		if _, ok := m.(BlockRow); ok {
			select {
			case stuck <- struct{}{}:
			case <-ctx.Done():
			}
			<-ctx.Done()
		}
	}
	toB, _ := pair(t, a, b)
	row := BlockRow{Height: 1, Data: chain.DataID{Rows: 1024}, Row: rowset.Row{Data: make([]byte, 512*512)}}
	for range 1024 {
		toB.Send(row)
	}
	next(t, stuck)
	vote := samples(t)[6]
	for range 100 {
		toB.Send(vote)
		if got := next(t, b.received); !reflect.DeepEqual(got, vote) {
			t.Fatalf("got %T", got)
		}
	}

	for range dataChannel.spec().maxQueue {
		toB.Send(row)
	}
	if p := next(t, a.penalties); p.banned || !strings.Contains(p.reason.Error(), "data queue is full") {
		t.Errorf("got %+v", p)
	}
}

// The handler checks that there is one live session or none at every call.
func TestReconnectingLeavesExactlyOneSession(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 1)
	ctx := network.WithForceDirectDial(t.Context(), "no backoff")
	for i := range 30 {
		from, to := a, b
		if i%2 == 0 {
			from, to = b, a
		}
		from.Libp2p().Peerstore().AddAddrs(to.ID(), to.Libp2p().Addrs(), time.Hour)
		_, _ = from.Libp2p().Network().DialPeer(ctx, to.ID()) // may lose to the last close
		if i%3 == 0 {
			_ = from.dial(to) // waits until the session is being opened
		}
		_ = to.Libp2p().Network().ClosePeer(from.ID())
		_ = from.Libp2p().Network().ClosePeer(to.ID())
	}

	for range 600 {
		// A close may overtake this dial too.
		_, _ = a.Libp2p().Network().DialPeer(ctx, b.ID())
		select {
		case p := <-a.connected:
			p.Send(hasVote)
		case <-b.received:
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
	t.Fatal("no session works after reconnecting")
}
