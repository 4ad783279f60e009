package host

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/sys/unix"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// socketOf returns the socket of h's one connection.
func socketOf(t *testing.T, h *Host) syscall.Conn {
	var wire *countedWire
	await.True(t, "a connection", func() bool {
		conns := h.Libp2p().Network().Conns()
		return len(conns) == 1 && conns[0].As(&wire)
	})
	return wire.Conn.(*tlsConn).NetConn().(syscall.Conn)
}

func descriptor(t *testing.T, conn syscall.Conn) (fd int) {
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(own uintptr) { fd = int(own) }))
	return fd
}

func TestDialledAndAcceptedSocketsAreTuned(t *testing.T) {
	dialler, listener := newHost(t, Config{}), newHost(t, Config{})
	dial(t, dialler, listener)
	for side, h := range map[network.Direction]*Host{network.DirOutbound: dialler, network.DirInbound: listener} {
		fd := descriptor(t, socketOf(t, h))
		for option, want := range map[int]int{
			unix.TCP_NOTSENT_LOWAT:        maxUnsent,
			unix.TCP_THIN_LINEAR_TIMEOUTS: 1,
			unix.TCP_RTO_MIN_US:           int(minRetransmitWait.Microseconds()),
		} {
			if got, err := unix.GetsockoptInt(fd, unix.IPPROTO_TCP, option); got != want && !errors.Is(err, unix.ENOPROTOOPT) {
				t.Errorf("%v: option %d is %d, want %d: %v", side, option, got, want, err)
			}
		}
		if got, err := readSocket(fd); got.sent == 0 || got.shortest <= 0 {
			t.Errorf("%v: the reading is %+v: %v", side, got, err)
		}
	}
}

func TestHostForgetsItsClosedSockets(t *testing.T) {
	dialler, listener := newHost(t, Config{}), newHost(t, Config{})
	watches := func(n int) func() bool {
		return func() bool {
			dialler.sockets.mu.Lock()
			defer dialler.sockets.mu.Unlock()
			return len(dialler.sockets.watched) == n
		}
	}
	dial(t, dialler, listener)
	await.True(t, "the socket is watched", watches(1))
	must(t, listener.Close())
	await.True(t, "it is forgotten", watches(0))
}

// Reno stands in for BBR: every kernel has it, and hardly any as its default.
func TestLossyLinkGetsItsAlgorithmOrTheLogSaysOnceWhatToDo(t *testing.T) {
	dialler, listener := newHost(t, Config{}), newHost(t, Config{})
	dial(t, dialler, listener)
	conn := socketOf(t, dialler)
	algorithm := func() string {
		name, err := unix.GetsockoptString(descriptor(t, conn), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
		must(t, err)
		return name
	}
	var log journal
	s, now, before := newSockets(log.logger()), reading{sent: 100, shortest: time.Second}, algorithm()
	s.algorithm, s.read = "reno", func(int) (reading, error) { return now, nil }
	s.adopt(conn)
	if s.review(); algorithm() != before {
		t.Errorf("a clean link runs %s", algorithm())
	}
	now.lost++
	if s.review(); algorithm() != "reno" || len(s.watched) > 0 || log.String() != "" {
		t.Errorf("a lossy link runs %s, %d are watched, and the log is %q", algorithm(), len(s.watched), &log)
	}
	s.algorithm = "absent"
	s.adopt(conn)
	s.adopt(conn)
	if s.review(); log.count("\n") != 1 || log.count("modprobe tcp_absent") != 1 {
		t.Errorf("the log is %q", &log)
	}
}
