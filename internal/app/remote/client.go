package remote

import (
	"context"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

// client is an abci.Application on one connection, of one kind or the other.
type client struct {
	// It answers the calls that later versions of CometBFT add, and that the node never makes.
	abci.BaseApplication

	app    *App
	socket *socket
	grpc   *grpcConn
}

// invoke makes one call. gRPC takes its name and the bare request; a socket takes
// the request in an envelope, and answers with one that open unpacks.
func invoke[Req, Resp any](ctx context.Context, c client, name string, req *Req,
	envelope *abci.Request, open func(*abci.Response) *Resp,
) (*Resp, error) {
	if c.grpc != nil {
		resp := new(Resp)
		if err := c.grpc.call(ctx, name, req, resp); err != nil {
			return nil, err
		}
		return resp, nil
	}
	answer, err := c.socket.call(ctx, envelope)
	if err != nil {
		return nil, err
	}
	if resp := open(answer); resp != nil {
		return resp, nil
	}
	c.app.fail(unexpected(answer))
	return nil, context.Cause(c.app.life)
}

func invokeWithGrace[Req, Resp any](ctx context.Context, c client, name string, req *Req,
	envelope *abci.Request, open func(*abci.Response) *Resp,
) (*Resp, error) {
	ctx, cancel := withGrace(ctx)
	defer cancel()
	resp, err := invoke(ctx, c, name, req, envelope, open)
	if err != nil && ctx.Err() != nil {
		c.app.log.Warn("stopping without the application's answer; restart it before the node", "call", name, "waited", stopGrace)
	}
	return resp, err
}

// withGrace gives a context that ends stopGrace after parent. It lets a stopping
// node finish the block in hand: the application may stay up, and need not expect
// a block that it has finalized to come again.
func withGrace(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	unwatch := context.AfterFunc(parent, func() {
		select {
		case <-time.After(stopGrace):
			cancel()
		case <-ctx.Done():
		}
	})
	return ctx, func() {
		unwatch()
		cancel()
	}
}

func (c client) echo(ctx context.Context) error {
	_, err := invoke(ctx, c, "Echo", &abci.RequestEcho{Message: greeting}, abci.ToRequestEcho(greeting), (*abci.Response).GetEcho)
	return err
}

func (c client) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return invoke(ctx, c, "Info", req, abci.ToRequestInfo(req), (*abci.Response).GetInfo)
}

func (c client) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return invoke(ctx, c, "Query", req, abci.ToRequestQuery(req), (*abci.Response).GetQuery)
}

func (c client) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return invoke(ctx, c, "CheckTx", req, abci.ToRequestCheckTx(req), (*abci.Response).GetCheckTx)
}

func (c client) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return invoke(ctx, c, "InitChain", req, abci.ToRequestInitChain(req), (*abci.Response).GetInitChain)
}

func (c client) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return invoke(ctx, c, "PrepareProposal", req, abci.ToRequestPrepareProposal(req), (*abci.Response).GetPrepareProposal)
}

func (c client) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return invoke(ctx, c, "ProcessProposal", req, abci.ToRequestProcessProposal(req), (*abci.Response).GetProcessProposal)
}

func (c client) ExtendVote(ctx context.Context, req *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	return invoke(ctx, c, "ExtendVote", req, abci.ToRequestExtendVote(req), (*abci.Response).GetExtendVote)
}

func (c client) VerifyVoteExtension(ctx context.Context, req *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	return invoke(ctx, c, "VerifyVoteExtension", req, abci.ToRequestVerifyVoteExtension(req), (*abci.Response).GetVerifyVoteExtension)
}

func (c client) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return invokeWithGrace(ctx, c, "FinalizeBlock", req, abci.ToRequestFinalizeBlock(req), (*abci.Response).GetFinalizeBlock)
}

func (c client) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return invokeWithGrace(ctx, c, "Commit", req, abci.ToRequestCommit(), (*abci.Response).GetCommit)
}

func (c client) ListSnapshots(ctx context.Context, req *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	return invoke(ctx, c, "ListSnapshots", req, abci.ToRequestListSnapshots(req), (*abci.Response).GetListSnapshots)
}

func (c client) OfferSnapshot(ctx context.Context, req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return invoke(ctx, c, "OfferSnapshot", req, abci.ToRequestOfferSnapshot(req), (*abci.Response).GetOfferSnapshot)
}

func (c client) LoadSnapshotChunk(ctx context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return invoke(ctx, c, "LoadSnapshotChunk", req, abci.ToRequestLoadSnapshotChunk(req), (*abci.Response).GetLoadSnapshotChunk)
}

func (c client) ApplySnapshotChunk(ctx context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return invoke(ctx, c, "ApplySnapshotChunk", req, abci.ToRequestApplySnapshotChunk(req), (*abci.Response).GetApplySnapshotChunk)
}
