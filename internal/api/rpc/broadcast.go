package rpc

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
)

// Clients match this wording.
var errCommitTimeout = errors.New("timed out waiting for tx to be included in a block")

type txParams struct{ tx jsonrpc.Base64Field }

func (p *txParams) List() []jsonrpc.Param { return []jsonrpc.Param{jsonrpc.Required("tx", &p.tx)} }

func (s *Server) broadcastTx(ctx context.Context, p *txParams) (*broadcastResult, error) {
	check, err := s.node.Mempool.CheckTx(ctx, p.tx)
	if err != nil {
		return nil, err
	}
	return &broadcastResult{check: check, hash: sha256.Sum256(p.tx)}, nil
}

func (s *Server) broadcastTxCommit(ctx context.Context, p *txParams) (*coretypes.ResultBroadcastTxCommit, error) {
	// The block may come before CheckTx returns.
	executed, leave, err := s.waiters.add(p.tx)
	if err != nil {
		return nil, err
	}
	defer leave()

	check, err := s.node.Mempool.CheckTx(ctx, p.tx)
	if err != nil {
		return nil, err
	}
	hash := sha256.Sum256(p.tx)
	res := &coretypes.ResultBroadcastTxCommit{CheckTx: *check, Hash: hash[:]}
	if check.Code != abci.CodeTypeOK {
		return res, nil
	}
	select {
	case e := <-executed:
		res.Height, res.TxResult = e.height, e.result
		return res, nil
	case <-time.After(s.cfg.CommitTimeout):
		return nil, errCommitTimeout
	case <-ctx.Done():
		return nil, fmt.Errorf("stopped waiting for tx to be included in a block: %w", context.Cause(ctx))
	}
}

// broadcastResult is a coretypes.ResultBroadcastTx that is written without
// reflection, since there is one for every transaction.
type broadcastResult struct {
	check *abci.ResponseCheckTx
	hash  [sha256.Size]byte
}

func (r *broadcastResult) Size() int { return r.check.Size() }

func (r *broadcastResult) WriteJSON(out *bufio.Writer) {
	b := append(out.AvailableBuffer(), `{"code":`...)
	b = strconv.AppendUint(b, uint64(r.check.Code), 10)
	b = appendHex(append(b, `,"data":`...), r.check.Data)
	b = appendString(append(b, `,"log":`...), r.check.Log)
	b = appendString(append(b, `,"codespace":`...), r.check.Codespace)
	b = appendHex(append(b, `,"hash":`...), r.hash[:])
	jsonrpc.Encoded(append(b, '}')).WriteJSON(out)
}

func appendHex(b, data []byte) []byte {
	const digits = "0123456789ABCDEF"
	b = append(b, '"')
	for _, c := range data {
		b = append(b, digits[c>>4], digits[c&15])
	}
	return append(b, '"')
}

func appendString(b []byte, s string) []byte {
	if s == "" {
		return append(b, `""`...)
	}
	return append(b, jsonrpc.Quote(s)...)
}
