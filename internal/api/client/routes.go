package client

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strconv"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/api/rpc"
)

// Status describes the node and its latest executed block.
func (c *Client) Status(ctx context.Context) (*rpc.Status, error) {
	return call[rpc.Status](ctx, c, "status", struct{}{})
}

// NetInfo lists the node's addresses and peers.
func (c *Client) NetInfo(ctx context.Context) (*rpc.NetInfo, error) {
	return call[rpc.NetInfo](ctx, c, "net_info", struct{}{})
}

// Block fetches the block at height, or for 0 the latest, which is nil in the
// result until there is one.
func (c *Client) Block(ctx context.Context, height int64) (*coretypes.ResultBlock, error) {
	return call[coretypes.ResultBlock](ctx, c, "block", struct {
		Height int64 `json:"height,omitempty,string"`
	}{height})
}

// ABCIQuery asks the application about its latest state.
func (c *Client) ABCIQuery(ctx context.Context, path string, data []byte) (*coretypes.ResultABCIQuery, error) {
	return call[coretypes.ResultABCIQuery](ctx, c, "abci_query", struct {
		Path string            `json:"path"`
		Data cmtbytes.HexBytes `json:"data"`
	}{path, data})
}

type txParams struct {
	Tx []byte `json:"tx"`
}

// BroadcastTxAsync submits a transaction.
func (c *Client) BroadcastTxAsync(ctx context.Context, tx []byte) (*coretypes.ResultBroadcastTx, error) {
	return call[coretypes.ResultBroadcastTx](ctx, c, "broadcast_tx_async", txParams{tx})
}

// BroadcastTxSync submits a transaction and gives the verdict of CheckTx.
func (c *Client) BroadcastTxSync(ctx context.Context, tx []byte) (*coretypes.ResultBroadcastTx, error) {
	return call[coretypes.ResultBroadcastTx](ctx, c, "broadcast_tx_sync", txParams{tx})
}

// BroadcastTxCommit submits a transaction and, if CheckTx admits it, waits until
// a block has executed it.
func (c *Client) BroadcastTxCommit(ctx context.Context, tx []byte) (*coretypes.ResultBroadcastTxCommit, error) {
	return call[coretypes.ResultBroadcastTxCommit](ctx, c, "broadcast_tx_commit", txParams{tx})
}

// BroadcastBatch submits up to jsonrpc.MaxBatch transactions in order, in one request
// that must fit the node's body limit. It gives for each nil if the mempool
// admitted it, and otherwise the reason.
func (c *Client) BroadcastBatch(ctx context.Context, txs [][]byte) (refusals []error, err error) {
	if len(txs) == 0 {
		return nil, nil
	}
	type verdict struct {
		ID     int
		Error  *jsonrpc.Error
		Result *struct {
			Code uint32
			Log  string
		}
	}
	verdicts, err := post[[]verdict](ctx, c, batchOf(txs))
	if err != nil {
		return nil, err
	}
	if len(verdicts) != len(txs) {
		return nil, fmt.Errorf("%s gave %d answers to %d transactions", c.name, len(verdicts), len(txs))
	}
	refusals = make([]error, len(txs))
	for i, v := range verdicts {
		switch {
		case v.ID != i || v.Error == nil && v.Result == nil:
			return nil, fmt.Errorf("%s gave no answer to transaction %d", c.name, i)
		case v.Error != nil:
			refusals[i] = v.Error
		case v.Result.Code != 0:
			refusals[i] = fmt.Errorf("the application refused it with code %d: %q", v.Result.Code, v.Result.Log)
		}
	}
	return refusals, nil
}

func batchOf(txs [][]byte) []byte {
	const callOverhead = 80
	size := 0
	for _, tx := range txs {
		size += callOverhead + base64.StdEncoding.EncodedLen(len(tx))
	}
	b := append(make([]byte, 0, size), '[')
	for i, tx := range txs {
		b = strconv.AppendInt(append(b, `{"jsonrpc":"2.0","id":`...), int64(i), 10)
		b = base64.StdEncoding.AppendEncode(append(b, `,"method":"broadcast_tx_sync","params":["`...), tx)
		b = append(b, `"]},`...)
	}
	b[len(b)-1] = ']'
	return b
}

func call[R, P any](ctx context.Context, c *Client, method string, params P) (*R, error) {
	message, err := json.Marshal(struct {
		Version string `json:"jsonrpc"`
		ID      int    `json:"id"`
		Method  string `json:"method"`
		Params  P      `json:"params"`
	}{"2.0", 1, method, params})
	if err != nil {
		return nil, err
	}
	resp, err := post[response](ctx, c, message)
	if err != nil {
		return nil, err
	}
	if resp.Error != nil {
		return nil, resp.Error
	}
	if resp.Result == nil {
		return nil, fmt.Errorf("the answer of %s to %s has no result", c.name, method)
	}
	result := new(R)
	if err := cmtjson.Unmarshal(*resp.Result, result); err != nil {
		return nil, fmt.Errorf("the answer of %s to %s is malformed: %w", c.name, method, err)
	}
	return result, nil
}
