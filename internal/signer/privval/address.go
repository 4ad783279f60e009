package privval

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
)

// The schemes of an address.
const (
	schemeTCP   = "tcp"   // CometBFT's secret connection
	schemeUnix  = "unix"  // plain, unless the signer begins a secret connection
	schemeNoise = "noise" // libp2p's Noise
)

// address is where a node listens for its signer.
type address struct {
	scheme string
	at     string // host and port, or path
	pinned string // the only identity to admit, as a handshake gives it; "" for any
}

// CheckAddress says what is wrong with an address to listen on.
func CheckAddress(text string) error {
	_, err := parseAddress(text)
	return err
}

func parseAddress(text string) (a address, err error) {
	var hasScheme bool
	if a.scheme, a.at, hasScheme = strings.Cut(text, "://"); !hasScheme {
		a.scheme, a.at = schemeTCP, text // as in CometBFT
	}
	switch a.scheme {
	case schemeUnix:
		if a.at == "" {
			err = errors.New("the path is missing")
		}
	case schemeTCP, schemeNoise:
		if id, at, isPinned := strings.Cut(a.at, "@"); isPinned {
			a.at = at
			a.pinned, err = parseIdentity(a.scheme, id)
		} else if a.scheme == schemeNoise {
			err = errors.New("the signer's peer ID is missing")
		}
		if err == nil {
			err = checkHostAndPort(a.at)
		}
	default:
		err = errors.New("the scheme is unknown")
	}
	if err != nil {
		return address{}, fmt.Errorf("want tcp://[ID@]HOST:PORT, unix://PATH or noise://PEER_ID@HOST:PORT, got %q: %w", text, err)
	}
	return a, nil
}

func parseIdentity(scheme, text string) (string, error) {
	if scheme == schemeNoise {
		id, err := peer.Decode(text)
		if err != nil {
			return "", errors.New("that is no peer ID")
		}
		return id.String(), nil
	}
	id, err := hex.DecodeString(text)
	if err != nil || len(id) != len(chain.Address{}) {
		return "", errors.New("an ID has 40 hex digits")
	}
	return hex.EncodeToString(id), nil
}

func checkHostAndPort(text string) error {
	_, port, err := net.SplitHostPort(text)
	if err != nil {
		return errors.New("that is no host and port")
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return errors.New("a port is a number up to 65535")
	}
	return nil
}
