package sim

import (
	"context"
	"slices"
	"time"

	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// operatorPatience is how long a chain stands still before its operators look at it.
const operatorPatience = 5 * time.Second

// operate plays truthful operators. One vouches for a key only if the chain
// cannot go on without it, and it has forgotten nothing of the height. A launch gets no help.
func (w *world) operate(nodes []*node) {
	furthest := func() int64 {
		return slices.MaxFunc(nodes, func(a, b *node) int { return int(a.height() - b.height()) }).height()
	}
	height := furthest()
	w.after(operatorPatience, func() {
		defer w.operate(nodes)
		validators := slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return !n.validates(height) })
		isLaunch := height == w.genesis.InitialHeight
		var able seats
		var silent []*node
		for _, n := range validators {
			switch doubt := n.record.Standing().Doubt; {
			case doubt <= signing.Vouched, doubt <= signing.Unrecorded && isLaunch && len(validators) > 1:
				able = able.with(n.seat)
			case n.dossier.forgotten < height:
				silent = append(silent, n)
			}
		}
		for _, n := range silent {
			if furthest() == height && !w.plan.at(height).isQuorum(able) {
				able = able.with(n.seat)
				n.vouch(height)
			}
		}
	})
}

func (n *node) vouch(from int64) {
	w := n.w
	w.tracef("the operator of %v vouches for it from height %d", n, from)
	if w.judge.watchers == nil && w.chance(0.5) {
		w.judge.tally["operator's words before a start"]++
		n.hold()
		n.amendRecord(func(s *signer.Signer) error { return s.Allow(from) })
		n.release()
		return
	}
	w.judge.tally["operator's words in a pause"]++
	p := n.process
	p.Start(replica.OrderedLane, func(context.Context) (func(), error) {
		w.check(p.record.Allow(from))
		return p.replica.Adopt(p.replica.Executed())
	})
}
