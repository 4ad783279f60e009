package host

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

// line is one end of a connection in virtual time. A write lasts as long as its
// bytes take at the line's rate, and arrives a delay later.
type line struct {
	net.Conn
	rate    int // bytes a second
	delay   time.Duration
	flights chan flight
	closed  context.Context
	close   func()
}

type flight struct {
	data    []byte
	arrives time.Time
}

func (l line) Write(p []byte) (int, error) {
	select {
	case <-time.After(time.Second * time.Duration(len(p)) / time.Duration(l.rate)):
	case <-l.closed.Done():
		return 0, net.ErrClosed
	}
	l.flights <- flight{append([]byte(nil), p...), time.Now().Add(l.delay)}
	return len(p), nil
}

func (l line) Close() error {
	l.close()
	return l.Conn.Close()
}

var ourMuxer = muxer{yamux.DefaultTransport}

func joinMuxers(t *testing.T, from, to network.Multiplexer, rate int, delay time.Duration) (near, far network.MuxedConn) {
	var wg sync.WaitGroup
	lay := func(end net.Conn) line {
		closed, cancel := context.WithCancel(t.Context())
		l := line{end, rate, delay, make(chan flight, 1<<12), closed, cancel}
		wg.Go(func() {
			for f := range l.flights {
				time.Sleep(time.Until(f.arrives))
				_, _ = end.Write(f.data)
			}
		})
		return l
	}
	a, b := net.Pipe()
	nearEnd, farEnd := lay(a), lay(b)
	near, err := from.NewConn(nearEnd, false, nil)
	must(t, err)
	far, err = to.NewConn(farEnd, true, nil)
	must(t, err)
	t.Cleanup(func() {
		_, _ = near.Close(), far.Close()
		close(nearEnd.flights)
		close(farEnd.flights)
		wg.Wait()
	})
	return near, far
}

// muxedPair joins two muxers. The far one discards all that it is sent, and reports the end of each stream.
func muxedPair(t *testing.T, from, to network.Multiplexer, rate int, delay time.Duration) (near network.MuxedConn, ended <-chan struct{}) {
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	near, far := joinMuxers(t, from, to, rate, delay)
	ends := make(chan struct{}, 16)
	wg.Go(func() {
		for stream, err := far.AcceptStream(); err == nil; stream, err = far.AcceptStream() {
			wg.Go(func() {
				for room, err := make([]byte, 1<<20), error(nil); err == nil; {
					_, err = stream.Read(room)
				}
				ends <- struct{}{}
			})
		}
	})
	return near, ends
}

func openOn(t *testing.T, conn network.MuxedConn) network.MuxedStream {
	stream, err := conn.OpenStream(t.Context())
	must(t, err)
	return stream
}

func TestSmallMessageWaitsForOneTurnOfEachBusyStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rate, busy = 1 << 20, 2
		conn, ended := muxedPair(t, ourMuxer, yamux.DefaultTransport, rate, 0)
		vote := openOn(t, conn)
		for range busy {
			rows := openOn(t, conn)
			go func() { _, _ = rows.Write(make([]byte, 8<<20)) }()
		}
		time.Sleep(time.Second)
		began := time.Now()
		_, err := vote.Write(make([]byte, 200))
		must(t, errors.Join(err, vote.CloseWrite()))
		<-ended
		// One more turn is on the line already.
		if took, most := time.Since(began), (busy+1)*time.Second*turnBytes/rate; took > most {
			t.Errorf("it took %v, want %v at most", took, most)
		}
	})
}

func TestTurnsAndWindowsLeaveALongLinkFull(t *testing.T) {
	for _, sender := range []network.Multiplexer{ourMuxer, yamux.DefaultTransport} {
		synctest.Test(t, func(t *testing.T) {
			const rate, delay, block = 12_500_000, 50 * time.Millisecond, 2 << 20
			conn, _ := muxedPair(t, sender, ourMuxer, rate, delay)
			rows := openOn(t, conn)
			// The window grows during the first blocks, and pauses do not shrink it.
			for i := range 6 {
				time.Sleep(time.Minute)
				began := time.Now()
				_, err := rows.Write(make([]byte, block))
				must(t, err)
				if took, least := time.Since(began), time.Second*block/rate; i >= 2 && took > least*21/20 {
					t.Errorf("block %d took %v, and the link needs %v", i, took, least)
				}
			}
		})
	}
}

func TestWriterThatAwaitsItsTurnCanBeStopped(t *testing.T) {
	for name, stop := range map[string]func(network.MuxedStream) error{
		"reset":           network.MuxedStream.Reset,
		"reset with code": func(s network.MuxedStream) error { return s.ResetWithError(1) },
		"close":           network.MuxedStream.Close,
		"close for write": network.MuxedStream.CloseWrite,
		"deadline":        func(s network.MuxedStream) error { return s.SetDeadline(time.Now().Add(time.Millisecond)) },
		"connection":      nil,
	} {
		synctest.Test(t, func(t *testing.T) {
			conn, _ := muxedPair(t, ourMuxer, ourMuxer, turnBytes, 0) // a turn takes a second
			stream, failed := openOn(t, conn), make(chan error, 1)
			go func() {
				_, err := stream.Write(make([]byte, 4*turnBytes))
				failed <- err
			}()
			time.Sleep(time.Second / 10)
			if stop == nil {
				must(t, conn.Close())
			} else {
				must(t, stop(stream))
			}
			began := time.Now()
			if err := <-failed; err == nil || time.Since(began) > time.Millisecond || os.IsTimeout(err) != (name == "deadline") {
				t.Errorf("%s: got %v after %v", name, err, time.Since(began))
			}
		})
	}
}

// A grant of more than yamux has room for would end the connection.
func TestMendedWindowHoldsAllThatItGrants(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const read = 24 << 20 // enough for every doubling
		large := *yamux.DefaultTransport
		large.MaxMessageSize = 1 << 20
		receiver, sender := joinMuxers(t, ourMuxer, &large, 1<<30, 50*time.Millisecond)
		in := openOn(t, receiver)
		out, err := sender.AcceptStream()
		must(t, errors.Join(err, out.SetWriteDeadline(time.Now().Add(time.Minute))))
		go func() { _, _ = io.ReadFull(in, make([]byte, read)) }()
		if n, err := out.Write(make([]byte, 2*read)); !os.IsTimeout(err) || n < read+4<<20 || n > read+16<<20 || receiver.IsClosed() {
			t.Errorf("%d bytes were let through unread: %v", n-read, err)
		}
		if must(t, in.Reset()); len(receiver.(muxedConn).wire.windows.sizes) > 0 {
			t.Error("the window of a closed stream is remembered")
		}
	})
}

func TestOneMuxerIsRegistered(t *testing.T) {
	cfg := Config{}.withDefaults()
	var built libp2p.Config
	must(t, built.Apply((&Host{cfg: cfg, gate: newGate(cfg)}).options()...))
	if len(built.Muxers) != 1 || built.Muxers[0].ID != yamux.ID {
		t.Errorf("the muxers are %v", built.Muxers)
	}
}
