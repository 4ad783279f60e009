package sim

import (
	"time"

	"github.com/rowcast/rowcast/protocols"
)

// dripping serves rows one at a time, each about when a peer would give up on it.
type dripping struct {
	*attacker
	next map[*pipe]time.Duration
}

func (d *dripping) outgoing(to *pipe, m protocols.Message) {
	if _, ok := m.(protocols.BlockRow); !ok {
		to.put(m)
		return
	}
	d.acted()
	if d.next == nil {
		d.next = map[*pipe]time.Duration{}
	}
	d.next[to] = max(d.next[to], d.w.now) + d.w.between(400*time.Millisecond, 600*time.Millisecond)
	d.w.after(d.next[to]-d.w.now, func() { to.put(m) })
}
