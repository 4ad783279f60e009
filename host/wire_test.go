package host

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

const slowLinkRate = 32 << 10 // bytes a second

// dialSlowly connects two hosts over TCP, through a link that carries nothing once isDead is set.
func dialSlowly(t *testing.T, from, to *Host, isDead *atomic.Bool) {
	listener, err := manet.Listen(multiaddr.StringCast(loopbackTCP))
	must(t, err)
	far, err := manet.Dial(to.Libp2p().Addrs()[0])
	must(t, err)
	carry := func(to, from net.Conn) {
		defer to.Close()
		for chunk := make([]byte, slowLinkRate/20); ; {
			n, err := from.Read(chunk)
			if time.Sleep(time.Second * time.Duration(n) / slowLinkRate); err == nil && !isDead.Load() {
				_, err = to.Write(chunk[:n])
			}
			if err != nil {
				return
			}
		}
	}
	var wg sync.WaitGroup
	wg.Go(func() {
		if near, err := listener.Accept(); err == nil {
			wg.Go(func() { carry(far, near) })
			carry(near, far)
		}
	})
	t.Cleanup(func() {
		_, _ = listener.Close(), far.Close()
		wg.Wait()
	})
	must(t, from.connect(t.Context(), peer.AddrInfo{ID: to.ID(), Addrs: []multiaddr.Multiaddr{listener.Multiaddr()}}))
}

func TestOneWayTransferOnASlowLinkIsKeptUntilTheLinkDies(t *testing.T) {
	t.Parallel()
	var log journal
	var arrived atomic.Int64
	var isDead atomic.Bool
	sender, receiver := newHost(t, Config{Logger: log.logger()}), newHost(t, Config{Logger: log.logger()})
	receiver.Handle("sink", func(s network.Stream) {
		for {
			if _, err := io.CopyN(io.Discard, s, 1<<10); err != nil {
				return
			}
			arrived.Add(1 << 10)
		}
	})
	dialSlowly(t, sender, receiver, &isDead)
	await.True(t, "identify, whose answer would wait behind the transfer", func() bool { return isMember(receiver, sender) })
	for range 3 {
		s, err := sender.Libp2p().NewStream(t.Context(), receiver.ID(), sender.ProtocolID("sink"))
		must(t, err)
		go func() { _, _ = s.Write(make([]byte, 4<<20)) }()
	}
	await.True(t, "the transfer outlasts a silence", func() bool { return arrived.Load() > (deadBeats+3)*slowLinkRate || !linked(sender, receiver) })
	if !linked(sender, receiver) {
		t.Fatalf("it was cut: %s", &log)
	}
	isDead.Store(true)
	await.True(t, "a side gives up", func() bool { return !linked(sender, receiver) })
	if log.count("stopped answering") == 0 {
		t.Errorf("it was left to the transport's keep-alive: %s", &log)
	}
}

func TestSlowReaderKeepsItsConnection(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		writer, reader := newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		reader.Handle("unread", func(network.Stream) {})
		dial(t, writer, reader)
		time.Sleep(time.Second)
		for range 3 {
			stream, err := writer.Libp2p().NewStream(t.Context(), reader.ID(), writer.ProtocolID("unread"))
			must(t, err)
			go func() { _, _ = stream.Write(make([]byte, 4<<20)) }()
		}
		if time.Sleep(3 * deadBeats * beat); !linked(reader, writer) {
			t.Error("the connection was closed")
		}
	})
}
