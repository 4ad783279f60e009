package protocols

import "sync"

// outgoing is a message, or the means to load one.
type outgoing struct {
	message Message
	load    func() Message
}

// maxQueuedExtensionBytes is room for two of the largest commits that can be synced.
const maxQueuedExtensionBytes = 64 << 20

// extensionBytes is the one large thing that may be held for a queue's sake alone.
func (o outgoing) extensionBytes() int {
	if m, ok := o.message.(Vote); ok {
		return len(m.Vote.Extension)
	}
	return 0
}

// sendQueue holds one channel's messages for its one writer. It is a slice
// rather than a Go channel because its limit is far above its usual length.
type sendQueue struct {
	wake chan struct{} // holds a token whenever items may be waiting

	mu             sync.Mutex
	items          []outgoing
	extensionBytes int
}

func (q *sendQueue) push(o outgoing, limit int) bool {
	q.mu.Lock()
	fits := len(q.items) < limit && q.extensionBytes+o.extensionBytes() <= maxQueuedExtensionBytes
	if fits {
		q.items = append(q.items, o)
		q.extensionBytes += o.extensionBytes()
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
	q.extensionBytes -= o.extensionBytes()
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
