package protocols

import (
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

func TestLargeMessagesAreQueuedUpToABoundInBytes(t *testing.T) {
	head := &chain.Head{DAHeader: new(rowset.DAHeader), LastCommit: &chain.Commit{Signatures: make([]chain.CommitSig, 5200)}}
	for _, m := range []Message{
		Vote{Vote: &chain.Vote{Extension: make([]byte, 1<<20)}},
		Hint{IDs: make([]byte, 1<<19), Shapes: make([]byte, 1<<19)},
		Head{Head: head},
		Proposal{Head: head},
	} {
		var q sendQueue
		mebibyte, queued := outgoing{message: m}, 0
		for q.push(mebibyte, 1000) {
			queued++
		}
		if queued != 64 {
			t.Errorf("%T: %d MiB were queued", m, queued)
		}
		if q.pop(); !q.push(mebibyte, 1000) {
			t.Errorf("%T: sending one made no room", m)
		}
	}
}
