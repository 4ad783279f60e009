package protocols

import (
	"sync"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// outgoing is a message, or the means to load one.
type outgoing struct {
	message Message
	load    func() Message
}

// maxHeldBytes is room for the extensions of two of the largest commits that can be synced.
const maxHeldBytes = 64 << 20

// heldBytes counts the large things that may be held for a queue's sake alone.
func (o outgoing) heldBytes() int {
	switch m := o.message.(type) {
	case Vote:
		return len(m.Vote.Extension)
	case Hint:
		return len(m.IDs) + len(m.Shapes)
	case Head:
		return headBytes(m.Head)
	case Proposal:
		if m.Head != nil {
			return headBytes(m.Head)
		}
	}
	return 0
}

// headBytes is about what a head takes in memory.
func headBytes(h *chain.Head) int {
	const signature, evidence = 200, 1000
	return 4*h.DAHeader.Width()*rowset.RootSize + signature*len(h.LastCommit.Signatures) + evidence*len(h.Evidence) + h.AttackBytes()
}

// sendQueue holds one channel's messages for its one writer. It is a slice
// rather than a Go channel because its limit is far above its usual length.
type sendQueue struct {
	wake chan struct{} // holds a token whenever items may be waiting

	mu        sync.Mutex
	items     []outgoing
	heldBytes int
}

func (q *sendQueue) push(o outgoing, limit int) bool {
	q.mu.Lock()
	fits := len(q.items) < limit && q.heldBytes+o.heldBytes() <= maxHeldBytes
	if fits {
		q.items = append(q.items, o)
		q.heldBytes += o.heldBytes()
	}
	q.mu.Unlock()

	select {
	case q.wake <- struct{}{}:
	default:
	}
	return fits
}

func (q *sendQueue) pop() (outgoing, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		return outgoing{}, false
	}
	o := q.items[0]
	q.items[0] = outgoing{}
	q.items = q.items[1:]
	q.heldBytes -= o.heldBytes()
	return o, true
}

// fill appends frames to buf until it is worth a write, and reports whether
// more may be waiting.
func (q *sendQueue) fill(buf []byte) (frames []byte, more bool, err error) {
	for len(buf) < writeBatch {
		o, ok := q.pop()
		if !ok {
			return buf, false, nil
		}
		if o.load != nil {
			o.message = o.load()
		}
		if o.message == nil {
			continue
		}
		if buf, err = appendFrame(buf, o.message.envelope()); err != nil {
			return nil, false, err
		}
	}
	return buf, true, nil
}
