package node

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// stateWatch tells the operator what the chain's state rules out, once for each change.
type stateWatch struct {
	node      *Node
	lacksRoom bool
	lacksSeat bool
}

func (n *Node) watchState(state chain.State) {
	w := &stateWatch{node: n}
	w.see(state)
	n.commits.listen(func(c executor.Committed) { w.see(c.State) })
}

func (w *stateWatch) see(state chain.State) {
	n := w.node
	lacksRoom := executor.LacksRoom(state.Params, state.Validators.Len())
	if lacksRoom && !w.lacksRoom {
		executor.WarnOfRoom(n.log.With("height", state.Height()), state.Params, state.Validators.Len())
	}
	w.lacksRoom = lacksRoom

	if n.signer == nil {
		return
	}
	address := n.signer.PubKey().Address()
	_, isSeated := state.Validators.IndexOf(address)
	switch {
	case !isSeated && !w.lacksSeat:
		n.log.Warn("this node's key is not a validator's at this height, so it follows the chain and does not vote",
			"height", state.Height(), "address", address, "file", n.dir.ValidatorKey())
	case isSeated && w.lacksSeat:
		n.log.Info("this node's key is now a validator's", "height", state.Height(), "address", address)
	}
	w.lacksSeat = !isSeated
}
