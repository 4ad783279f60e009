package home

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home/textfile"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

const (
	privKeyType    = "tendermint/PrivKeyEd25519"
	pubKeyType     = "tendermint/PubKeyEd25519"
	maxKeyFileSize = 1 << 20
	maker          = "rowcast"
)

// keyFile is both of CometBFT's key files: a node's has only the private key.
type keyFile struct {
	Address string    `json:"address,omitempty"`
	PubKey  *typedKey `json:"pub_key,omitempty"`
	PrivKey *typedKey `json:"priv_key"`
	// MadeBy marks a validator's key that got a sign state when it was made. CometBFT ignores it.
	MadeBy string `json:"made_by,omitempty"`
}

type typedKey struct {
	Type  string `json:"type"`
	Value string `json:"value"`
}

// ReadKey reads a node's or a validator's key. Its errors name the file and the
// JSON key at fault, and never quote the secret.
func ReadKey(path string) (chain.PrivKey, error) {
	key, _, err := readKeyFile(path)
	return key, err
}

// ReadValidatorKey is ReadKey, and tells whether Rowcast made the key.
func (d Dir) ReadValidatorKey() (key chain.PrivKey, isRowcasts bool, err error) {
	key, file, err := readKeyFile(d.ValidatorKey())
	return key, file.MadeBy == maker, err
}

func readKeyFile(path string) (key chain.PrivKey, file keyFile, err error) {
	text, err := textfile.Read(path, maxKeyFileSize)
	if err != nil {
		return key, file, err
	}
	if err = textfile.UnmarshalJSON(text, &file); err == nil {
		key, err = file.key()
	}
	if err != nil {
		return chain.PrivKey{}, keyFile{}, fmt.Errorf("%s: %w", path, err)
	}
	return key, file, nil
}

func (f keyFile) key() (chain.PrivKey, error) {
	pair, err := f.PrivKey.decode("priv_key", privKeyType, ed25519.PrivateKeySize)
	if err != nil {
		return chain.PrivKey{}, err
	}
	key := chain.PrivKeyFromSeed([ed25519.SeedSize]byte(pair))
	if !bytes.Equal(pair, keyPair(key)) {
		return chain.PrivKey{}, errors.New("priv_key.value is damaged: its public half does not belong to its secret half")
	}
	return key, f.agreesWith(key.PubKey())
}

func (f keyFile) agreesWith(key chain.PubKey) error {
	if f.PubKey != nil {
		stated, err := f.PubKey.decode("pub_key", pubKeyType, len(key))
		if err != nil {
			return err
		}
		if !bytes.Equal(stated, key[:]) {
			return errors.New("pub_key is not the public key of priv_key")
		}
	}
	if want := key.Address().String(); f.Address != "" && !strings.EqualFold(f.Address, want) {
		return fmt.Errorf("address is %q, but the address of priv_key is %s", f.Address, want)
	}
	return nil
}

func (k *typedKey) decode(name, wantType string, size int) ([]byte, error) {
	if k == nil {
		return nil, fmt.Errorf("%s is missing", name)
	}
	if k.Type != wantType {
		return nil, fmt.Errorf("%s.type is %q, but only %s is supported", name, k.Type, wantType)
	}
	value, err := base64.StdEncoding.DecodeString(k.Value)
	if err != nil {
		return nil, fmt.Errorf("%s.value is not base64", name)
	}
	if len(value) != size {
		return nil, fmt.Errorf("%s.value has %d bytes, want %d", name, len(value), size)
	}
	return value, nil
}

func keyPair(key chain.PrivKey) []byte {
	seed, pub := key.Seed(), key.PubKey()
	return append(seed[:], pub[:]...)
}

// Identity returns a node's key as libp2p takes it.
func Identity(key chain.PrivKey) (crypto.PrivKey, error) {
	return crypto.UnmarshalEd25519PrivateKey(keyPair(key))
}

// EnsureNodeKey returns the node's key, making one if there is none.
func (d Dir) EnsureNodeKey() (chain.PrivKey, error) {
	if Exists(d.NodeKey()) {
		return ReadKey(d.NodeKey())
	}
	key := chain.GeneratePrivKey()
	return key, writeKey(d.NodeKey(), key, keyFile{})
}

// EnsureValidatorKey returns the validator's key, making one if there is none. A new
// key gets its sign state first: only now is it certain that it has signed nothing.
func (d Dir) EnsureValidatorKey() (chain.PrivKey, error) {
	if Exists(d.ValidatorKey()) {
		return ReadKey(d.ValidatorKey())
	}
	key := chain.GeneratePrivKey()
	pub := key.PubKey()
	if err := d.beginSignState(pub); err != nil {
		return chain.PrivKey{}, err
	}
	return key, writeKey(d.ValidatorKey(), key, keyFile{
		Address: pub.Address().String(), PubKey: &typedKey{pubKeyType, base64.StdEncoding.EncodeToString(pub[:])}, MadeBy: maker,
	})
}

// beginSignState replaces a record only if no key has signed in it.
func (d Dir) beginSignState(key chain.PubKey) error {
	path := d.SignState()
	if Exists(path) {
		_, err := signer.Inspect(vfs.Default, path, key, "", signer.Findings{})
		if err != nil {
			return nil // the start says what to do
		}
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return signer.CreateFor(vfs.Default, path, key, signing.NoDoubt)
}

func writeKey(path string, key chain.PrivKey, file keyFile) error {
	file.PrivKey = &typedKey{privKeyType, base64.StdEncoding.EncodeToString(keyPair(key))}
	text, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return Create(path, append(text, '\n'), 0o600)
}
