package rowset

import (
	"bytes"
	"encoding/hex"
	"fmt"
)

// namespaceIDSize is how much of a namespace a user chooses. The rest is zero.
const namespaceIDSize = 10

// Namespace labels a share. A square's shares are in the order of their
// namespaces, so all the data of one can be proved at once.
type Namespace [NamespaceSize]byte

// NewNamespace returns the namespace for blobs that ends in id, which has at
// most 10 bytes. Values up to 0xFF are reserved.
func NewNamespace(id []byte) (Namespace, error) {
	if len(id) > namespaceIDSize {
		return Namespace{}, fmt.Errorf("namespace ID has %d bytes, and the limit is %d", len(id), namespaceIDSize)
	}
	var ns Namespace
	copy(ns[NamespaceSize-len(id):], id)
	return ns, ns.Validate()
}

// ParseNamespace reads a namespace for blobs from hex: either its ID of up to
// 10 bytes, or all 29.
func ParseNamespace(text string) (Namespace, error) {
	b, err := hex.DecodeString(text)
	if err != nil {
		return Namespace{}, fmt.Errorf("namespace %.64q is not pairs of hex digits", text)
	}
	if len(b) == NamespaceSize {
		return Namespace(b), Namespace(b).Validate()
	}
	return NewNamespace(b)
}

// Validate checks that blobs may use the namespace.
func (ns Namespace) Validate() error {
	if !ns.holdsBlobs() {
		return fmt.Errorf("namespace %v is reserved: one for blobs is 19 zero bytes and a 10-byte ID above FF", ns)
	}
	return nil
}

// String returns all 29 bytes in hex.
func (ns Namespace) String() string { return fmt.Sprintf("%X", ns[:]) }

func (ns Namespace) holdsBlobs() bool {
	const zeros = NamespaceSize - namespaceIDSize
	return string(ns[:zeros]) == zeros28[:zeros] && string(ns[:]) > reservedPaddingNamespace
}

func (ns Namespace) compare(other Namespace) int { return bytes.Compare(ns[:], other[:]) }
