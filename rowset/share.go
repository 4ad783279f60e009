package rowset

const (
	// ShareSize is the size in bytes of one cell of the square.
	ShareSize = 512
	// NamespaceSize is the size in bytes of the namespace that begins a share.
	NamespaceSize = 29
)

// A share is a namespace, an info byte and, if it starts a sequence, the
// sequence's length. What follows depends on the kind of sequence.
const (
	infoOffset         = NamespaceSize
	sequenceLenOffset  = infoOffset + 1
	sequenceLenSize    = 4
	infoStartsSequence = 1
)

// Namespaces are strings so that they can be constants.
const (
	zeros7  = "\x00\x00\x00\x00\x00\x00\x00"
	ones7   = "\xff\xff\xff\xff\xff\xff\xff"
	zeros28 = zeros7 + zeros7 + zeros7 + zeros7
	ones28  = ones7 + ones7 + ones7 + ones7

	txNamespace          = zeros28 + "\x01"
	tailPaddingNamespace = ones28 + "\xfe"
	parityNamespace      = ones28 + "\xff"
)

// writePadding fills zeroed shares with empty sequences of the namespace.
func writePadding(shares []byte, namespace string) {
	for ; len(shares) > 0; shares = shares[ShareSize:] {
		copy(shares, namespace)
		shares[infoOffset] = infoStartsSequence
	}
}
