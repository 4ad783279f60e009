package protocols

import (
	"bytes"
	"context"
	"log/slog"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
)

var mempoolSample = &MempoolFrame{
	Height: 5, Credit: 512,
	Offers:   []TxBatch{{Name: 7}, {IDs: []uint64{1, 1 << 63}, Sizes: []uint32{0, 300}}},
	Requests: []TxRequest{{Offer: 3, List: true}, {Offer: 4, Picks: []byte{5}}},
	Lists:    []TxBatch{{IDs: []uint64{9}, Sizes: []uint32{1 << 20}}},
	Answer:   true, Txs: [][]byte{[]byte("a"), {}},
}

var pushSample = &MempoolFrame{
	Height: 5, Allowance: 1 << 17,
	Offers: []TxBatch{{Name: 7, Origin: 9}, {Txs: [][]byte{[]byte("a"), {}, []byte("bc")}}},
}

func encodeMempool(tb testing.TB, p *pb.MempoolFrame) []byte {
	raw, err := proto.Marshal(p)
	if err != nil {
		tb.Fatal(err)
	}
	return raw
}

func TestMalformedMempoolFramesAreRefused(t *testing.T) {
	offer := func(ids int, sizes ...byte) *pb.MempoolFrame {
		return &pb.MempoolFrame{Offers: []*pb.TxBatch{{Ids: make([]byte, ids), Sizes: sizes}}}
	}
	push := func(bytes int, sizes ...byte) []*pb.TxBatch {
		return []*pb.TxBatch{{Bodies: make([]byte, bytes), Sizes: sizes}}
	}
	for reason, p := range map[string]*pb.MempoolFrame{
		"lacks a body":         {Offers: push(2, 1, 2)},
		"beyond its sizes":     {Offers: push(2, 1)},
		"65537 of bodies":      {Offers: push(65537, 0x81, 0x80, 4)},
		"8 bytes of IDs and 1": {Offers: []*pb.TxBatch{{Ids: make([]byte, 8), Sizes: []byte{1}, Bodies: []byte{1}}}},
		"too many pushed":      {Offers: append(push(0, make([]byte, 256)...), push(1, 1)...)},
		"many pushed":          {Lists: push(1, 1)},
		"height -1":            {Height: -1},
		"outside an answer":    {Txs: [][]byte{{1}}},
		"picks with 33":        {Requests: []*pb.TxRequest{{Picks: make([]byte, 33)}}},
		"7 bytes of IDs":       offer(7),
		"2056 bytes of IDs":    offer(257 * 8),
		"lacks a valid size":   offer(16, 1),
		"more sizes":           offer(8, 1, 1),
		"has 65537 bytes":      offer(16, 1, 0x80, 0x80, 4),
	} {
		if _, err := decodeMempoolFrame(encodeMempool(t, p)); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s: %v", reason, err)
		}
	}
}

func TestMempoolFrameOfEmptyEntriesIsRefusedBeforeItIsDecoded(t *testing.T) {
	for name, field := range map[string]byte{"offers": 3, "requests": 4, "lists": 5, "txs": 7} {
		raw := bytes.Repeat([]byte{field<<3 | 2, 0}, 1<<20)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := decodeMempoolFrame(raw)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; err == nil || !strings.Contains(err.Error(), "too many "+name) || used > uint64(len(raw)) {
			t.Errorf("%s: %v, after allocating %d bytes", name, err, used)
		}
	}
}

func FuzzMempoolFrame(f *testing.F) {
	f.Add(encodeMempool(f, mempoolSample.toProto()))
	f.Add(encodeMempool(f, pushSample.toProto()))
	f.Fuzz(func(t *testing.T, raw []byte) {
		first, err := decodeMempoolFrame(raw)
		if err != nil {
			return
		}
		encoded := encodeMempool(t, first.toProto())
		if second, err := decodeMempoolFrame(encoded); err != nil || !bytes.Equal(encodeMempool(t, second.toProto()), encoded) {
			t.Errorf("%+v became %+v, %v", first, second, err)
		}
	})
}

// manualSession leaves its stream to the test.
type manualSession struct {
	*MempoolStream
	failure chan error
	closed  chan struct{}
}

func (s *manualSession) Read() error { return <-s.failure }
func (s *manualSession) Close()      { close(s.closed) }

func (s *manualSession) Write(ctx context.Context) error {
	<-ctx.Done()
	s.fail(nil)
	return nil
}

func (s *manualSession) fail(err error) {
	select {
	case s.failure <- err:
	default:
	}
}

func (n *testNode) mempoolSessions(salt byte) <-chan *manualSession {
	sessions := make(chan *manualSession, 100)
	n.runMempoolMesh(salt, func(stream *MempoolStream) MempoolSession {
		s := &manualSession{stream, make(chan error, 1), make(chan struct{})}
		sessions <- s
		return s
	})
	return sessions
}

func (n *testNode) runMempoolMesh(salt byte, open func(*MempoolStream) MempoolSession) {
	mesh := NewMempoolMesh(MempoolOptions{
		Network: recorder{n}, Genesis: chain.Hash{1}, Salt: [16]byte{salt}, MaxTxBytes: 1 << 20, Logger: slog.New(slog.DiscardHandler), Open: open,
	})
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := mesh.Run(n.t.Context()); err != nil {
			n.t.Error(err)
		}
	})
	n.t.Cleanup(wg.Wait)
}

func TestMempoolSessionIsReopenedUnlessThePeerLied(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 1)
	if !opens(a.ID(), b.ID()) {
		a, b = b, a
	}
	atA, atB := a.mempoolSessions(1), b.mempoolSessions(2)
	pair(t, a, b)
	first, replaced := next(t, atA), next(t, atB)
	first.fail(context.DeadlineExceeded)
	toB, toA := next(t, atA), next(t, atB)
	next(t, replaced.closed)
	if toB.Salt() != [16]byte{2} || toA.Salt() != [16]byte{1} {
		t.Errorf("salts %x and %x", toB.Salt(), toA.Salt())
	}

	for _, f := range []*MempoolFrame{mempoolSample, pushSample, {Height: -1}} {
		if err := toB.MempoolStream.Write(f); err != nil {
			t.Fatal(err)
		}
	}
	if err := toB.Flush(); err != nil {
		t.Fatal(err)
	}
	for _, want := range []*MempoolFrame{mempoolSample, pushSample} {
		if got, err := toA.MempoolStream.Read(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	_, err := toA.MempoolStream.Read()
	toA.fail(err)
	if p := next(t, b.penalties); !p.banned || !strings.Contains(p.reason.Error(), "height -1") {
		t.Errorf("got %+v", p)
	}
}

func TestVotesPassAnUnreadMempoolStream(t *testing.T) {
	a, b := newTestNode(t, 1), newTestNode(t, 1)
	atA, _ := a.mempoolSessions(1), b.mempoolSessions(2)
	toB, _ := pair(t, a, b)
	stream := next(t, atA).MempoolStream
	stuck := make(chan error, 1)
	go func() { stuck <- stream.Write(&MempoolFrame{Answer: true, Txs: [][]byte{make([]byte, 1<<20)}}) }()
	for range 100 {
		toB.Send(hasVote)
		next(t, b.received)
	}
	if len(stuck) > 0 {
		t.Errorf("the stream was not full: %v", <-stuck)
	}
}
