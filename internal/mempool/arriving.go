package mempool

import (
	"context"

	"github.com/rowcast/rowcast/chain"
)

// Scan visits every body that the node holds, checked or not.
func (p *Pool) Scan(visit func(hash *chain.Hash, tx []byte)) {
	p.mu.Lock()
	entries := make([]entry, 0, p.queue.len())
	for _, e := range p.queue.order {
		if !e.removed {
			entries = append(entries, *e)
		}
	}
	p.mu.Unlock()
	for i := range entries {
		visit((*chain.Hash)(&entries[i].key), entries[i].tx)
	}
}

// Yield asks for no new bodies until resume is called. GossipSub asks for none.
func (p *Pool) Yield() (resume func()) { return func() {} }

// Drain returns once the bodies that were asked for have arrived, or ctx ends.
func (p *Pool) Drain(context.Context) {}

// Hold asks for none of these bodies until the height is decided.
func (p *Pool) Hold(int64, []chain.Hash) {}
