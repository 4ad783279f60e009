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

	txNamespace              = zeros28 + "\x01"
	wrapperNamespace         = zeros28 + "\x04"
	reservedPaddingNamespace = zeros28 + "\xff"
	tailPaddingNamespace     = ones28 + "\xfe"
	parityNamespace          = ones28 + "\xff"
)

func inNamespace(share []byte, namespace string) bool {
	return string(share[:NamespaceSize]) == namespace
}

// writePadding fills zeroed shares with empty sequences of the namespace.
func writePadding(shares []byte, namespace string) {
	writeVersionedPadding(shares, []byte(namespace), 0)
}

func writeVersionedPadding(shares, namespace []byte, version byte) {
	for ; len(shares) > 0; shares = shares[ShareSize:] {
		copy(shares, namespace)
		shares[infoOffset] = version<<1 | infoStartsSequence
	}
}

// shareRun is consecutive shares, in one or more pieces of equal size.
type shareRun [][]byte

func (r shareRun) len() int { return len(r) * (len(r[0]) / ShareSize) }

func (r shareRun) at(i int) []byte {
	perPiece := len(r[0]) / ShareSize
	return r[i/perPiece][i%perPiece*ShareSize:][:ShareSize]
}

// readPayload fills dst from the sequence that starts at a share. Its shares
// have headers of headerSize, not counting the sequence length in the first.
func (r shareRun) readPayload(dst []byte, first, headerSize int) {
	skip := headerSize + sequenceLenSize
	for i := first; len(dst) > 0; i++ {
		dst = dst[copy(dst, r.at(i)[skip:]):]
		skip = headerSize
	}
}
