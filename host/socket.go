package host

import (
	"log/slog"
	"slices"
	"sync"
	"syscall"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// lossyAlgorithm does not take a stray loss for a full link, as CUBIC does. It is not for
// every link: it spreads out a burst that a clean one would take at once.
const lossyAlgorithm = "bbr"

// sockets fits TCP sockets to their links. Where the kernel refuses, they work as they are.
type sockets struct {
	logger    *slog.Logger
	algorithm string
	read      func(fd int) (reading, error)
	advice    sync.Once

	mu      sync.Mutex
	watched []*socket // those that were open at the last review, and have the kernel's algorithm
}

type socket struct {
	syscall.RawConn
	path path
}

func newSockets(logger *slog.Logger) *sockets {
	return &sockets{logger: logger, algorithm: lossyAlgorithm, read: readSocket}
}

func (s *sockets) adopt(conn syscall.Conn) {
	raw, err := conn.SyscallConn()
	if err == nil && raw.Control(func(fd uintptr) { setSocketOptions(int(fd)) }) == nil {
		s.watch(&socket{RawConn: raw})
	}
}

func (s *sockets) watch(more ...*socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watched = append(s.watched, more...)
}

// review changes the algorithm of the sockets whose links have proved lossy. It is called once a beat.
func (s *sockets) review() {
	s.mu.Lock()
	due := s.watched
	s.watched = nil
	s.mu.Unlock()
	s.watch(slices.DeleteFunc(due, s.settle)...)
}

// settle reports whether a socket needs no more watching.
func (s *sockets) settle(socket *socket) bool {
	var remedy string
	var isWatched bool
	_ = socket.Control(func(fd uintptr) { // it fails once the socket is closed
		now, err := s.read(int(fd))
		if err != nil {
			return
		}
		if isWatched = !socket.path.isLossy(now); !isWatched {
			remedy = setAlgorithm(int(fd), s.algorithm)
		}
	})
	if remedy != "" {
		s.advice.Do(func() {
			s.logger.Warn("a link loses packets, and will be slow since TCP cannot use BBR", "remedy", remedy)
		})
	}
	return !isWatched
}

// socketGater hands over sockets. The gater is the one part that libp2p shows both
// the dialled and the accepted ones.
type socketGater struct {
	*admission
	sockets *sockets
}

func (g socketGater) InterceptSecured(dir network.Direction, p peer.ID, c network.ConnMultiaddrs) bool {
	if conn, ok := c.(syscall.Conn); ok {
		g.sockets.adopt(conn)
	}
	return g.admission.InterceptSecured(dir, p, c)
}
