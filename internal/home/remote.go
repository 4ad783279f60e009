package home

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

// RemoteKey is the path of the public key of a validator whose private key is in a
// remote signer. While there is one, the home's own key is not used.
func (d Dir) RemoteKey() string { return d.config("signer_public_key.txt") }

// HasRemoteKey reports whether there is such a file.
func (d Dir) HasRemoteKey() bool { return Exists(d.RemoteKey()) }

// KeyInUse is the path of the file that says who the validator is.
func (d Dir) KeyInUse() string {
	if d.HasRemoteKey() {
		return d.RemoteKey()
	}
	return d.ValidatorKey()
}

// NoteRemoteKey writes that file. The caller holds the home's lock.
func (d Dir) NoteRemoteKey(key chain.PubKey) error {
	return Create(d.RemoteKey(), []byte(base64.StdEncoding.EncodeToString(key[:])+"\n"), 0o644)
}

// ValidatorPubKey returns the validator's public key, wherever the private one is.
func (d Dir) ValidatorPubKey() (_ chain.PubKey, hasKey bool, _ error) {
	switch {
	case d.HasRemoteKey():
		key, err := d.readRemoteKey()
		return key, true, err
	case Exists(d.ValidatorKey()):
		key, err := ReadKey(d.ValidatorKey())
		return key.PubKey(), true, err
	}
	return chain.PubKey{}, false, nil
}

func (d Dir) readRemoteKey() (key chain.PubKey, _ error) {
	text, err := textfile.Read(d.RemoteKey(), maxKeyFileSize)
	if err != nil {
		return key, err
	}
	raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(raw) != len(key) || chain.PubKey(raw) == key { // not quoted, in case it is a private one
		return key, fmt.Errorf("%s must hold an Ed25519 public key in base64, as `rowcast key` prints one, and nothing else", d.RemoteKey())
	}
	return chain.PubKey(raw), nil
}
