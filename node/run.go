package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// Run takes part in the chain until ctx ends, and returns nil, or until the
// node cannot safely go on, and returns the first cause. By then its goroutines
// have ended and its home and ports are free. A Node runs once.
//
// If a part has not stopped in time (see [WithStopPatience]), Run names it in an error.
// The home then stays locked, and the application may be in a call, until that part returns.
func (n *Node) Run(ctx context.Context) error {
	if !n.claimed.CompareAndSwap(false, true) {
		return errors.New("the node has already been run or closed")
	}
	n.logStart()
	err := n.runAndRelease(ctx)
	if errors.Is(err, chain.ErrAppHash) && n.appKind() != externalApp {
		err = fmt.Errorf("%w; does this chain run another application than %s?", err, n.cfg.App)
	}
	n.log.Info("stopped", "height", n.executor.State().LastHeight)
	return err
}

// Close releases a node that is not going to be run. Once Run has been called it
// does nothing, so it may be deferred.
func (n *Node) Close() error { return n.releaseUnrun() }

func (n *Node) logStart() {
	state := n.executor.State()
	votes := false
	if n.signer != nil {
		_, votes = state.Validators.IndexOf(n.signer.PubKey().Address())
	}
	n.log.Info("starting", "chain", state.ChainID, "height", state.Height(), "validator", votes, "rpc", n.RPCAddr())
	n.logAddrs()
	if n.genesis.Time.After(time.Now()) {
		n.log.Info("waiting for the genesis time", "until", n.genesis.Time)
	}
}
