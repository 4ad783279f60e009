package remote

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

type address struct {
	network, target string // as net.Dial takes them
	grpc            bool
}

// CheckAddress says what is wrong with addr, if Dial could never use it.
func CheckAddress(addr string) error {
	_, err := parseAddress(addr)
	return err
}

func parseAddress(addr string) (address, error) {
	scheme, target, _ := strings.Cut(addr, "://")
	switch scheme {
	case "unix":
		if target != "" {
			return address{network: "unix", target: target}, nil
		}
	case "tcp", "grpc":
		_, port, _ := net.SplitHostPort(target)
		if n, err := strconv.ParseUint(port, 10, 16); err == nil && n > 0 {
			return address{network: "tcp", target: target, grpc: scheme == "grpc"}, nil
		}
	}
	return address{}, fmt.Errorf("bad application address %q, want tcp://HOST:PORT, unix://PATH or grpc://HOST:PORT", addr)
}
