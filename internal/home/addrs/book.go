package addrs

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

const (
	maxBookSize = 64 << 20 // CometBFT keeps up to 20,480 entries
	// maxBookPeers leaves half of the host's contacts for the peers that it hears of.
	maxBookPeers = 256
)

type bookEntry struct {
	Addr struct {
		ID   string `json:"id"`
		IP   net.IP `json:"ip"`
		Port int    `json:"port"`
	} `json:"addr"`
	Attempts    int       `json:"attempts"` // since the last success
	LastSuccess time.Time `json:"last_success"`
}

// ReadBook returns the peers of CometBFT's addrbook.json that are likeliest to answer.
// A home need not have one.
func ReadBook(dir home.Dir) ([]peer.AddrInfo, error) {
	path := dir.AddrBook()
	if !home.Exists(path) {
		return nil, nil
	}
	text, err := textfile.Read(path, maxBookSize)
	if err != nil {
		return nil, err
	}
	var book struct {
		Addrs []bookEntry `json:"addrs"`
	}
	if err := textfile.UnmarshalJSON(text, &book); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	slices.SortStableFunc(book.Addrs, func(a, b bookEntry) int {
		return cmp.Or(b.LastSuccess.Compare(a.LastSuccess), cmp.Compare(a.Attempts, b.Attempts))
	})
	var peers []peer.AddrInfo
	for _, e := range book.Addrs {
		if len(peers) == maxBookPeers {
			break
		}
		// Strangers wrote these, so an unspecified address must not lead to this machine.
		if e.Addr.IP == nil || e.Addr.IP.IsUnspecified() {
			continue
		}
		if found, err := host.ParsePeers([]string{e.Addr.ID + "@" + net.JoinHostPort(e.Addr.IP.String(), strconv.Itoa(e.Addr.Port))}); err == nil {
			peers = append(peers, found...)
		}
	}
	return peers, nil
}
