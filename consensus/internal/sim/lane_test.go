package sim

import (
	"context"
	"errors"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/replica"
)

// lane is a queue of jobs, of which the first is running or about to.
type lane []replica.Job

func (p *process) Start(l replica.Lane, job replica.Job) {
	if p.lanes[l] = append(p.lanes[l], job); len(p.lanes[l]) == 1 {
		p.begin(l)
	}
}

// begin leaves time both before a job and before its result, for a crash to fall in.
func (p *process) begin(l replica.Lane) {
	p.later(p.n.w.between(0, p.n.slowness/8), func() {
		p.spent = 0
		then, err := p.lanes[l][0](context.Background())
		switch {
		case l == replica.OrderedLane && p.isPaused: // blocksync finishes the job
		case then == nil && err == nil && p.spent == 0:
			p.finish(l, nil, nil)
		default:
			p.later(p.spent+p.n.w.between(0, p.n.slowness/8), func() { p.finish(l, then, err) })
		}
	})
}

func (p *process) finish(l replica.Lane, then func(), err error) {
	if !p.isAlive() {
		return // the power was cut in the middle of the job
	}
	if err != nil {
		p.stop(err)
		return
	}
	if then != nil {
		p.post(then)
	}
	if p.lanes[l] = p.lanes[l][1:]; len(p.lanes[l]) > 0 {
		p.begin(l)
	}
}

// stop is a node's exit with an error. Only a broken application is a reason for one.
func (p *process) stop(err error) {
	n := p.n
	if n.dossier.divergedAt == 0 || !errors.Is(err, chain.ErrAppHash) {
		n.w.failf("%v stops: %v", n, err)
	}
	n.w.judge.tally["halts on another app hash"]++
	n.crash()
}
