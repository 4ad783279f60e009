package host

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// minRetransmitWait is how long after a round trip a lost last packet, as a vote usually
	// is, is sent again. The kernel's own 200 ms is more than a height. It stays above the
	// 40 ms for which a peer may put off its acknowledgement, and needs Linux 6.15.
	minRetransmitWait = 60 * time.Millisecond
	// maxUnsent keeps bulk data waiting in its stream, where a vote can pass it, and not
	// in the socket. It does not limit what is in flight.
	maxUnsent = 16 << 10
)

func setSocketOptions(fd int) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_RTO_MIN_US, int(minRetransmitWait.Microseconds()))
	// With few packets in flight, a second loss does not double the wait.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS, 1)
}

func readSocket(fd int) (reading, error) {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return reading{}, err
	}
	return reading{
		sent: info.Data_segs_out, lost: info.Total_retrans - info.Dsack_dups,
		shortest: time.Duration(info.Min_rtt) * time.Microsecond,
	}, nil
}

// setAlgorithm returns what the operator can do if the kernel refuses it.
func setAlgorithm(fd int, name string) (remedy string) {
	switch err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name); {
	case errors.Is(err, unix.ENOENT):
		return "modprobe tcp_" + name
	case errors.Is(err, unix.EPERM):
		return "add " + name + " to the sysctl net.ipv4.tcp_allowed_congestion_control"
	}
	return ""
}
