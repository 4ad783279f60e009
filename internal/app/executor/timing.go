package executor

import (
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

// Call is one that the application has answered.
type Call struct {
	Method   string
	Took     time.Duration // without the wait for other calls in this process
	Rejected bool          // by ProcessProposal or VerifyVoteExtension
}

// OnCall has each connection tell of its calls. It is for before the first, and
// answered must be safe for concurrent use and not block.
func (c Conns) OnCall(answered func(Call)) {
	for _, conn := range []abci.Application{c.Consensus, c.Mempool, c.Query} {
		if g, ok := conn.(guarded); ok {
			g.calls.answered = answered
		}
	}
}

func report[Resp any](c *calls, method string, began time.Time, resp *Resp) {
	if c.answered != nil {
		verdict, judges := any(resp).(interface{ IsAccepted() bool })
		c.answered(Call{method, time.Since(began), judges && !verdict.IsAccepted()})
	}
}
