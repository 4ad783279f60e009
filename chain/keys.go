package chain

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// ErrSignRefused is a signer's refusal to sign twice or to go back.
var ErrSignRefused = errors.New("signer refused to sign")

// keyType is ABCI's name for the only kind of key a validator can have.
const keyType = "ed25519"

// Address identifies a validator: the start of the hash of its public key.
type Address [20]byte

// String returns upper-case hex.
func (a Address) String() string { return fmt.Sprintf("%X", a[:]) }

// Signature is an Ed25519 signature.
type Signature [ed25519.SignatureSize]byte

// String returns upper-case hex.
func (s Signature) String() string { return fmt.Sprintf("%X", s[:]) }

// PubKey is an Ed25519 public key.
type PubKey [ed25519.PublicKeySize]byte

// String returns upper-case hex.
func (k PubKey) String() string { return fmt.Sprintf("%X", k[:]) }

// Address returns the address of the validator with this key.
func (k PubKey) Address() Address {
	sum := sha256.Sum256(k[:])
	return Address(sum[:len(Address{})])
}

// PrivKey is an Ed25519 private key.
type PrivKey struct {
	pair [ed25519.PrivateKeySize]byte // the seed, then the public key
}

// GeneratePrivKey returns a new random key.
func GeneratePrivKey() PrivKey {
	var seed [ed25519.SeedSize]byte
	rand.Read(seed[:])
	return PrivKeyFromSeed(seed)
}

// PrivKeyFromSeed returns the key that RFC 8032 derives from seed.
func PrivKeyFromSeed(seed [32]byte) PrivKey {
	var k PrivKey
	copy(k.pair[:], ed25519.NewKeyFromSeed(seed[:]))
	return k
}

// Seed returns the secret from which the key is derived.
func (k PrivKey) Seed() [32]byte { return [32]byte(k.pair[:ed25519.SeedSize]) }

// PubKey returns the public half of the key.
func (k PrivKey) PubKey() PubKey { return PubKey(k.pair[ed25519.SeedSize:]) }

// Sign signs msg.
func (k PrivKey) Sign(msg []byte) Signature { return Signature(ed25519.Sign(k.pair[:], msg)) }

// String names the key by its address, which keeps the secret out of logs.
func (k PrivKey) String() string { return "private key of " + k.PubKey().Address().String() }
