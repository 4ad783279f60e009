// Package node assembles and runs a Rowcast node, and is the way to embed one in
// a Go program: [Init] writes a home, [LoadConfig] reads its settings, [New]
// opens it, with an application of your own if you like, and [Node.Run] takes
// part in the chain.
//
// To see how the parts fit together, read wiring.go.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

// Option changes what New assembles.
type Option func(*Node)

// WithApplication runs app in place of the one that Config.App names.
// As in CometBFT, it gets one call at a time.
func WithApplication(app abci.Application) Option { return func(n *Node) { n.embedded = app } }

// WithLogger has the node log to logger, whose own level counts and not
// Config.LogLevel. Without it the node is silent.
func WithLogger(logger *slog.Logger) Option { return func(n *Node) { n.log = logger } }

// WithStopPatience sets how long a stop waits for a part, in place of 25 s. An
// embedded application whose calls can take longer needs more.
func WithStopPatience(d time.Duration) Option { return func(n *Node) { n.parts.Patience = d } }

// WithRPCListener also serves the RPC on l, even if Config.RPC.Listen is empty, and closes l
// when the node stops. It is for the program's own clients: they have the limits of the RPC's
// port without sharing them, and room for the largest transaction that the mempool takes.
func WithRPCListener(l net.Listener) Option { return func(n *Node) { n.ownRPC = l } }

// Node is a validator or a full node. Its methods are safe for concurrent use.
type Node struct {
	base
	embedded abci.Application // nil with a built-in or remote application
	ownRPC   net.Listener     // nil without WithRPCListener

	// What wire makes.
	*view
	archive
	clientPorts
}

// New locks the home, waits for the application if that is another process, binds
// the ports and brings the application up to the last stored block; ctx bounds
// only that. The caller must then call Run or Close.
func New(ctx context.Context, cfg Config, options ...Option) (*Node, error) {
	n := &Node{base: *newBase(cfg, nil)}
	for _, apply := range options {
		apply(n)
	}
	n.log = cmp.Or(n.log, slog.New(slog.DiscardHandler))
	if err := cmp.Or(cfg.refusalOfNode(n.embedded != nil), cfg.validate(), n.dir.Check()); err != nil {
		return nil, err
	}
	if err := n.open(ctx, func() error { return n.wire(ctx) }); err != nil {
		return nil, err
	}
	return n, nil
}

// Run takes part in the chain until ctx ends, and returns nil, or until the
// node cannot safely go on, and returns the first cause. By then its goroutines
// have ended and its home and ports are free. A Node runs once.
//
// It also returns nil at a Cosmos SDK application's halt-height or halt-time. For other
// blocks that the application fails, see Config.StayUpOnAppFailure.
//
// If a part has not stopped in time (see [WithStopPatience]), Run names it in an error.
// The home then stays locked, and the application may be in a call, until that part returns.
func (n *Node) Run(ctx context.Context) error {
	if !n.parts.Claim() {
		return errors.New("the node has already been run or closed")
	}
	n.logStart()
	err := n.run(ctx)
	if errors.Is(err, chain.ErrAppHash) && n.app.isBuiltIn {
		err = fmt.Errorf("%w; does this chain run another application than %s?", err, n.cfg.App)
	}
	n.log.Info("stopped", "height", n.executor.State().LastHeight)
	return err
}

// Close releases a node that is not going to be run. Once Run has been called it
// does nothing, so it may be deferred.
func (n *Node) Close() error { return n.close() }

func (n *Node) logStart() {
	state := n.executor.State()
	votes := false
	if n.signer != nil {
		_, votes = state.Validators.IndexOf(n.signer.PubKey().Address())
	}
	n.log.Info("starting", "chain", state.ChainID, "height", state.Height(), "validator", votes, "rpc", n.RPCAddr())
	logAddrs(&n.base, n.endpoint)
	if n.genesis.Time.After(time.Now()) {
		n.log.Info("waiting for the genesis time", "until", n.genesis.Time)
	}
}
