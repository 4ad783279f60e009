package proctest

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
)

// Ports come from below the range that systems hand out by themselves, so that
// no outgoing connection takes one while its node is down.
const (
	lowestPort   = 10_000
	highestPort  = 26_000
	portsPerNode = 10
)

// ReservePorts returns a base port for a network of that many nodes. Until
// release it holds the last of each node's ten ports, which nodes leave unused,
// and so keeps tests in every process from choosing the same ones.
func ReservePorts(nodes int) (base int, release func(), err error) {
	for range 100 {
		base = lowestPort + portsPerNode*rand.N((highestPort-lowestPort)/portsPerNode-nodes)
		if release, err = reserve(base, nodes); err == nil {
			return base, release, nil
		}
	}
	return 0, nil, fmt.Errorf("found no free ports: %w", err)
}

func reserve(base, nodes int) (release func(), err error) {
	var held []io.Closer
	release = func() {
		for _, listener := range held {
			listener.Close()
		}
	}
	for i := range nodes {
		first := base + i*portsPerNode
		marker, err := net.Listen("tcp", loopback(first+portsPerNode-1))
		if err == nil {
			held = append(held, marker)
			err = errors.Join(probe(net.Listen("tcp", loopback(first))), probe(net.ListenPacket("udp", loopback(first))),
				probe(net.Listen("tcp", loopback(first+1))))
		}
		if err != nil {
			release()
			return nil, err
		}
	}
	return release, nil
}

func probe(socket io.Closer, err error) error {
	if err != nil {
		return err
	}
	return socket.Close()
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }
