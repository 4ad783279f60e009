package protocols

import (
	"testing"

	"github.com/rowcast/rowcast/chain"
)

func TestQueuedExtensionsAreBoundedInBytes(t *testing.T) {
	var q sendQueue
	vote := outgoing{message: Vote{Vote: &chain.Vote{Extension: make([]byte, 1<<20)}}}
	queued := 0
	for q.push(vote, voteChannel.spec().maxQueue) {
		queued++
	}
	if queued != 64 {
		t.Errorf("%d MiB were queued", queued)
	}
	if q.pop(); !q.push(vote, voteChannel.spec().maxQueue) {
		t.Error("sending a vote made no room")
	}
}
