package executor

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"

	abciclient "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
)

// Conns are the connections to an application, one for each kind of caller.
// Through those that Local and Concurrent return, an error, a panic or a
// missing response becomes an error that names the call.
type Conns struct{ Consensus, Mempool, Query abci.Application }

// Local connects to an application in this process that expects one call at a
// time, as CometBFT's applications do.
func Local(app abci.Application) Conns {
	return Concurrent(abciclient.NewLocalClient(nil, app))
}

// Concurrent connects to an application in this process that does its own
// locking.
func Concurrent(app abci.Application) Conns {
	g := guard(app, slog.New(slog.DiscardHandler))
	return Conns{Consensus: g, Mempool: g, Query: g}
}

// guarded covers every call that the node makes.
type guarded struct {
	abci.Application
	log *slog.Logger // gets the stack of a panic, which is no part of the error
}

func guard(app abci.Application, log *slog.Logger) guarded {
	if g, ok := app.(guarded); ok {
		app = g.Application
	}
	return guarded{app, log}
}

func call[Req, Resp any](ctx context.Context, log *slog.Logger, name string,
	method func(context.Context, *Req) (*Resp, error), req *Req,
) (resp *Resp, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("the application panicked", "call", name, "stack", string(debug.Stack()))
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
	return resp, nil
}

func (g guarded) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return call(ctx, g.log, "Info", g.Application.Info, req)
}

func (g guarded) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return call(ctx, g.log, "Query", g.Application.Query, req)
}

func (g guarded) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return call(ctx, g.log, "CheckTx", g.Application.CheckTx, req)
}

func (g guarded) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return call(ctx, g.log, "InitChain", g.Application.InitChain, req)
}

func (g guarded) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return call(ctx, g.log, "PrepareProposal", g.Application.PrepareProposal, req)
}

func (g guarded) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return call(ctx, g.log, "ProcessProposal", g.Application.ProcessProposal, req)
}

func (g guarded) ExtendVote(ctx context.Context, req *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	return call(ctx, g.log, "ExtendVote", g.Application.ExtendVote, req)
}

func (g guarded) VerifyVoteExtension(ctx context.Context, req *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	return call(ctx, g.log, "VerifyVoteExtension", g.Application.VerifyVoteExtension, req)
}

func (g guarded) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return call(ctx, g.log, "FinalizeBlock", g.Application.FinalizeBlock, req)
}

func (g guarded) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return call(ctx, g.log, "Commit", g.Application.Commit, req)
}
