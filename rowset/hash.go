package rowset

import "crypto/sha256"

type digest = [sha256.Size]byte

// hashMany hashes len(digests) messages of size bytes each, laid end to end.
// All of a square's hashing comes through here, in batches of independent
// messages of one length, which is the shape that vector lanes need.
func hashMany(digests []digest, messages []byte, size int) {
	for i := range digests {
		digests[i] = sha256.Sum256(messages[i*size:][:size])
	}
}
