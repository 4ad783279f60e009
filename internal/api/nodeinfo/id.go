package nodeinfo

import (
	"crypto/sha256"
	"encoding/hex"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
)

// CometID is what CometBFT calls a node with the same key. It has no name for
// other kinds of key, which get a hash of the same length.
func CometID(id peer.ID) string {
	if key, ok := Ed25519Key(id); ok {
		address := key.Address()
		return hex.EncodeToString(address[:])
	}
	hash := sha256.Sum256([]byte(id))
	return hex.EncodeToString(hash[:len(chain.Address{})])
}

// Ed25519Key returns the key in a peer ID, if it is of that kind.
func Ed25519Key(id peer.ID) (chain.PubKey, bool) {
	key, err := id.ExtractPublicKey()
	if err != nil || key.Type() != crypto.Ed25519 {
		return chain.PubKey{}, false
	}
	raw, err := key.Raw()
	if err != nil {
		return chain.PubKey{}, false
	}
	return chain.PubKey(raw), true
}
