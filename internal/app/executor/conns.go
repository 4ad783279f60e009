package executor

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"

	abci "github.com/cometbft/cometbft/abci/types"
)

// Conns are the connections to an application, one for each kind of caller.
// Through those that this package returns, an error, a panic or a
// missing response becomes an error that names the call.
type Conns struct{ Consensus, Mempool, Query abci.Application }

// Local connects to an application in this process that expects one call at a
// time, as CometBFT's applications do. A consensus call waits only for the call
// in progress. CheckTx, which Commit has to wait for, goes ahead of queries.
func Local(app abci.Application) Conns {
	// Lesser callers queue at gates of their own, so only one of them at a time
	// competes at the next.
	gates := []gate{make(gate, 1), make(gate, 1), make(gate, 1)}
	log := slog.New(slog.DiscardHandler)
	return Conns{
		Query:     guarded{app, log, gates, new(calls)},
		Mempool:   guarded{app, log, gates[1:], new(calls)},
		Consensus: guarded{app, log, gates[2:], new(calls)},
	}
}

// Concurrent connects to an application in this process that does its own
// locking.
func Concurrent(app abci.Application) Conns { return Separate(app, app, app) }

// Separate connects to an application through a client for each kind of caller.
func Separate(consensus, mempool, query abci.Application) Conns {
	log := slog.New(slog.DiscardHandler)
	return Conns{Consensus: guard(consensus, log), Mempool: guard(mempool, log), Query: guard(query, log)}
}

// A gate lets in one caller at a time, in order of arrival.
type gate chan struct{}

// enter gives up when ctx ends, but only if it has to wait.
func (g gate) enter(ctx context.Context) error {
	select {
	case g <- struct{}{}:
		return nil
	default:
	}
	select {
	case g <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (g gate) leave() { <-g }

// guarded covers every call that the node makes.
type guarded struct {
	abci.Application
	log   *slog.Logger // gets the stack of a panic, which is no part of the error
	gates []gate       // entered in order, and left in reverse
	calls *calls
}

func guard(app abci.Application, log *slog.Logger) guarded {
	g, ok := app.(guarded)
	if !ok {
		g.Application, g.calls = app, new(calls)
	}
	g.log = log
	return g
}

func call[Req, Resp any](ctx context.Context, g guarded, name string,
	method func(context.Context, *Req) (*Resp, error), req *Req,
) (resp *Resp, err error) {
	for _, gate := range g.gates {
		if err := gate.enter(ctx); err != nil {
			return nil, fmt.Errorf("wait for the application to take %s: %w", name, err)
		}
		defer gate.leave()
	}
	began := g.calls.begin(name)
	defer g.calls.end()
	defer func() {
		if cause := recover(); cause != nil {
			g.log.Error("the application panicked", "call", name, "stack", string(debug.Stack()))
			resp, err = nil, fmt.Errorf("the application panicked in %s: %v", name, cause)
		}
	}()
	resp, err = method(ctx, req)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the application failed in %s: %w", name, err)
	case resp == nil:
		return nil, fmt.Errorf("the application gave no response to %s", name)
	}
	report(g.calls, name, began, resp)
	return resp, nil
}

func (g guarded) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return call(ctx, g, "Info", g.Application.Info, req)
}

func (g guarded) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return call(ctx, g, "Query", g.Application.Query, req)
}

func (g guarded) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return call(ctx, g, "CheckTx", g.Application.CheckTx, req)
}

func (g guarded) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return call(ctx, g, "InitChain", g.Application.InitChain, req)
}

func (g guarded) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return call(ctx, g, "PrepareProposal", g.Application.PrepareProposal, req)
}

func (g guarded) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return call(ctx, g, "ProcessProposal", g.Application.ProcessProposal, req)
}

func (g guarded) ExtendVote(ctx context.Context, req *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	return call(ctx, g, "ExtendVote", g.Application.ExtendVote, req)
}

func (g guarded) VerifyVoteExtension(ctx context.Context, req *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	return call(ctx, g, "VerifyVoteExtension", g.Application.VerifyVoteExtension, req)
}

func (g guarded) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return call(ctx, g, "FinalizeBlock", g.Application.FinalizeBlock, req)
}

func (g guarded) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return call(ctx, g, "Commit", g.Application.Commit, req)
}
