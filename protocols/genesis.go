package protocols

import (
	"bytes"
	"fmt"

	"github.com/rowcast/rowcast/chain"
)

// otherGenesisError counts as ErrInvalid: such a peer is of no use to us.
type otherGenesisError struct {
	theirs []byte
	ours   chain.Hash
}

func (e otherGenesisError) Error() string {
	return fmt.Sprintf("peer has a different genesis: its hash is %X and ours is %s; compare the two genesis.json files", e.theirs, e.ours)
}

func (otherGenesisError) Unwrap() error { return ErrInvalid }

// IsOtherGenesis has the host keep its ban short, since a restart mends this.
func (otherGenesisError) IsOtherGenesis() {}

func checkGenesis(theirs []byte, ours chain.Hash) error {
	if !bytes.Equal(theirs, ours[:]) {
		return otherGenesisError{theirs, ours}
	}
	return nil
}

// awaitHangUp lets a peer of another genesis read our hash before we reset its
// stream or ban it. Neither yamux nor QUIC flushes a connection that closes, and
// a reset discards even what has arrived, so only the peer's own hanging up
// shows that it knows. Whoever reads an answer need not wait: the question has
// told the other side. The stream's deadline, or any byte, ends the wait too.
func (f *frameReader) awaitHangUp() { _, _ = f.r.ReadByte() }
