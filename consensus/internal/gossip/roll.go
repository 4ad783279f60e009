package gossip

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// roll is which validators are still at our height, by hearsay. It tells a node
// that cannot sign yet whether the chain is waiting here for it. Nothing is sent
// until some node calls it.
type roll struct {
	present  chain.Bits
	isCalled bool
}

// Attend puts this node on the roll of its height, and calls that roll if asked to.
func (g *Gossip) Attend(call bool) {
	g.roll.present.Set(g.machine.Self())
	g.roll.isCalled = g.roll.isCalled || call
}

// Present returns the validators on the roll, read-only.
func (g *Gossip) Present() chain.Bits { return g.roll.present }

func (g *Gossip) clearRoll() {
	g.roll = roll{present: chain.NewBits(g.machine.State().Validators.Len())}
}

func (g *Gossip) onRollCall(p *peer, m protocols.RollCall) error {
	if m.Height != g.height() {
		return nil
	}
	if err := g.checkLength(p, m.Height, m.Present); err != nil {
		return err
	}
	g.roll = roll{g.roll.present.Or(m.Present), true}
	p.roll = m.Present.Or(p.roll)
	return nil
}

func (g *Gossip) sendRoll(p *peer) {
	if g.roll.isCalled && p.Height == g.height() && g.roll.present.Minus(p.roll).Count() > 0 && g.due(p.rollAt.Add(rollGap)) {
		p.roll, p.rollAt = g.roll.present.Clone(), g.now
		g.send(p, protocols.RollCall{Height: g.height(), Present: p.roll})
	}
}
