package home

import (
	"bytes"
	"encoding/hex"
	"fmt"

	"github.com/libp2p/go-libp2p/core/pnet"

	"github.com/rowcast/rowcast/internal/home/textfile"
)

const (
	pskBytes       = 32
	maxPSKFileSize = 4 << 10
)

// ReadPSK reads the key of a private network, or returns nil if there is no path.
// Its errors never quote the secret.
func (d Dir) ReadPSK(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	path = d.Resolve(path)
	content, err := textfile.Read(path, maxPSKFileSize)
	if err != nil {
		return nil, fmt.Errorf("p2p.psk_file: %w", err)
	}
	content = bytes.TrimSpace(content)
	key, err := hex.AppendDecode(nil, content)
	if err != nil {
		key, err = pnet.DecodeV1PSK(bytes.NewReader(content))
	}
	if err != nil || len(key) != pskBytes {
		return nil, fmt.Errorf("p2p.psk_file: %s holds neither 64 hex digits nor a libp2p swarm.key; make one with `openssl rand -hex 32`", path)
	}
	return key, nil
}
