package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/chain"
)

// Run takes part in the chain until ctx ends, and returns nil, or until the
// node cannot safely go on, and returns the first cause. By then its goroutines
// have ended and its home and ports are free. A Node runs once.
func (n *Node) Run(ctx context.Context) error {
	if !n.claimed.CompareAndSwap(false, true) {
		return errors.New("the node has already been run or closed")
	}
	n.logStart()
	n.ran = true
	err := runStacked(ctx, n.runners)
	if errors.Is(err, chain.ErrAppHash) && n.appKind() != externalApp {
		err = fmt.Errorf("%w; does this chain run another application than %s?", err, n.cfg.App)
	}
	err = n.release(err)
	n.log.Info("stopped", "height", n.executor.State().LastHeight)
	return err
}

// Close releases a node that is not going to be run. Once Run has been called it
// does nothing, so it may be deferred.
func (n *Node) Close() error {
	if !n.claimed.CompareAndSwap(false, true) {
		return nil
	}
	return n.release(nil)
}

// runSelfClosing adds a part that frees what it holds only as its run returns. If
// the node never runs, the part is run with a context that has already ended.
func (n *Node) runSelfClosing(run func(context.Context) error) {
	n.runners = append(n.runners, run)
	n.closers = append(n.closers, func() error {
		if n.ran {
			return nil
		}
		ended, end := context.WithCancel(context.Background())
		end()
		return run(ended)
	})
}

// release closes every part, and returns cause with whatever else fails.
func (n *Node) release(cause error) error {
	for _, closer := range slices.Backward(n.closers) {
		if err := closer(); err != nil && !errors.Is(cause, err) {
			cause = errors.Join(cause, err)
		}
	}
	return n.advise(cause)
}

// runStacked runs the parts until ctx ends or one fails. It then stops them one
// by one, last first, and returns the first failure.
func runStacked(ctx context.Context, parts []func(context.Context) error) error {
	group, running := errgroup.WithContext(ctx)
	stops := make([]func(), len(parts))
	for i, run := range parts {
		own, cancel := context.WithCancel(context.WithoutCancel(ctx))
		done := make(chan struct{})
		stops[i] = func() {
			cancel()
			<-done
		}
		group.Go(func() error {
			defer close(done)
			return run(own)
		})
	}
	<-running.Done()
	for _, stop := range slices.Backward(stops) {
		stop()
	}
	return group.Wait()
}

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
