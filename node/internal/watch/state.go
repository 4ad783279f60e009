package watch

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// SeeState tells the operator what the chain's state rules out, once for each change.
// It is given the states one at a time.
func (n *Node) SeeState(state chain.State) {
	lacksRoom := executor.LacksRoom(state.Params, state.Validators.Len())
	if lacksRoom && !n.lacksRoom {
		executor.WarnOfRoom(n.Log.With("height", state.Height()), state.Params, state.Validators.Len())
	}
	n.lacksRoom = lacksRoom

	if n.Signer == nil {
		return
	}
	address := n.Signer.PubKey().Address()
	_, isSeated := state.Validators.IndexOf(address)
	switch {
	case !isSeated && !n.lacksSeat:
		n.Log.Warn("this node's key is not a validator's at this height, so it follows the chain and does not vote",
			"height", state.Height(), "address", address, "file", n.Dir.KeyInUse())
	case isSeated && n.lacksSeat:
		n.Log.Info("this node's key is now a validator's", "height", state.Height(), "address", address)
	}
	n.lacksSeat = !isSeated
}
