package sim

import (
	"time"

	"github.com/rowcast/rowcast/protocols"
)

// dripping serves rows one at a time, each about when a peer would give up on it.
type dripping struct {
	role
	next map[*pipe]time.Duration
}

func (d dripping) outgoing(to outlet, m protocols.Message) {
	if _, ok := m.(protocols.BlockRow); !ok {
		to.put(m)
		return
	}
	d.acted()
	d.next[to.pipe] = max(d.next[to.pipe], d.w.now) + d.w.between(400*time.Millisecond, 600*time.Millisecond)
	d.later(d.next[to.pipe]-d.w.now, func() { to.put(m) })
}
