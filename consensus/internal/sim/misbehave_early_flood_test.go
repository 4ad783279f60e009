package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// earlyFlood fills the room that peers keep for the next height, with votes that nobody
// can verify yet and with announcements. The others' proposals must still get through.
type earlyFlood struct{ role }

func (f earlyFlood) outgoing(to outlet, m protocols.Message) {
	to.put(m)
	at, ok := m.(protocols.NewRoundStep)
	if !ok || at.Step != protocols.StepPrevote || !f.w.chance(0.5) {
		return
	}
	f.acted()
	if f.w.chance(0.3) {
		to.put(protocols.Vote{Vote: &chain.Vote{Type: chain.Prevote, Height: at.Height + 1, Timestamp: f.clock().UTC(), ValidatorAddress: f.key().PubKey().Address()}})
	}
	for i := range 100 {
		to.put(protocols.HasVote{Height: at.Height + 1, Round: int32(i), Type: chain.Prevote})
	}
}
