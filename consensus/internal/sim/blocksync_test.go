package sim

import (
	"context"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/internal/catchup"
)

// This file plays the part of package blocksync's loop: it decides when to ask
// whom. What is believed and executed is up to package catchup, as in a node.

// syncLag is how many blocks a peer must be ahead to be asked for them.
const syncLag = 3

func (p *process) pollLater() {
	if w := p.n.w; w.syncInterval > 0 {
		p.later(w.between(0, w.syncInterval), p.poll)
	}
}

func (p *process) poll() {
	defer p.pollLater()
	if p.isPaused || len(p.n.links) == 0 {
		return
	}
	w := p.n.w
	server := pick(w, p.n.links).end(p.n)
	if server == nil {
		return
	}
	blocks := server.to.serve(p.n.height(), 2+w.rand.IntN(6))
	if len(blocks) > 0 {
		p.later(2*server.link.latency, func() { p.download(server, blocks) })
	}
}

// serve answers a request for blocks, if the node is far enough ahead or lies.
func (n *node) serve(from int64, count int) (blocks []*catchup.Block) {
	for height := from; len(blocks) < count; height++ {
		d, err := n.store.decided(height)
		if err != nil {
			break
		}
		blocks = append(blocks, &catchup.Block{Head: d.Head, Commit: d.commit, Rows: d.rows})
	}
	if n.faulty != nil {
		return n.faulty.serve(from, blocks)
	}
	if n.height()-from < syncLag {
		return nil
	}
	return blocks
}

// download pauses consensus, if the blocks prove that the node is behind.
func (p *process) download(server *pipe, blocks []*catchup.Block) {
	w, state := p.n.w, p.n.store.state()
	blocks = notBelow(blocks, state.Height())
	if server.closed || len(blocks) < 2 {
		return
	}
	err := catchup.ProveBehind(w.verifier, state, blocks[1].Commit)
	if err == nil {
		err = blocks[0].Verify(w.verifier, state)
	}
	if err != nil {
		p.refuse(server, err)
		return
	}
	w.judge.pauses(p.n, state.Height())
	p.Start(replica.OrderedLane, func(context.Context) (func(), error) {
		p.isPaused = true
		p.later(0, func() { p.catchUp(server, blocks, p.replica.Executed()) })
		return nil, nil
	})
}

// catchUp executes one block after another, and then gives the lane back.
func (p *process) catchUp(server *pipe, blocks []*catchup.Block, state chain.State) {
	w := p.n.w
	if blocks = notBelow(blocks, state.Height()); len(blocks) == 0 {
		p.resume(state)
		return
	}
	if err := blocks[0].Verify(w.verifier, state); err != nil {
		p.refuse(server, err)
		p.resume(state)
		return
	}
	p.spent = w.between(0, 4*p.n.slowness)
	next, err := blocks[0].Apply(context.Background(), p.n.store, app{p}, state)
	if err != nil {
		p.stop(err)
		return
	}
	p.later(p.spent, func() { p.catchUp(server, blocks, next) })
}

func (p *process) resume(state chain.State) {
	p.isPaused = false
	then, err := p.replica.Adopt(state)
	p.finish(replica.OrderedLane, then, err)
}

func (p *process) refuse(server *pipe, reason error) {
	p.n.w.judge.tally["lies refused by blocksync"]++
	p.ban(server, reason)
}

// notBelow drops the blocks that consensus has got to first.
func notBelow(blocks []*catchup.Block, height int64) []*catchup.Block {
	for len(blocks) > 0 && blocks[0].Head.Header.Height < height {
		blocks = blocks[1:]
	}
	return blocks
}
