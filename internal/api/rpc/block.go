package rpc

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
)

func (s *Server) block(_ context.Context, p *heightParams) (jsonrpc.Result, error) {
	height, err := s.shownHeight(p.height)
	if err != nil {
		return nil, err
	}
	return s.blockAt(height)
}

func (s *Server) blockByHash(_ context.Context, p *hashParams) (jsonrpc.Result, error) {
	height, err := s.heightOf(p.hash)
	if err != nil {
		return nil, err
	}
	return s.blockAt(height)
}

func (s *Server) blockAt(height int64) (jsonrpc.Result, error) {
	if height == 0 {
		text, err := cmtjson.Marshal(&coretypes.ResultBlock{})
		return jsonrpc.Encoded(text), err
	}
	block, err := load(s, s.node.Store.Block, height)
	if err != nil {
		return nil, err
	}
	return newBlockResult(block)
}

// txsResult is a result whose transactions are encoded straight into the
// connection's buffer.
type txsResult struct {
	before, after []byte // the JSON around the transactions
	txs           [][]byte
}

func newBlockResult(b *chain.Block) (*txsResult, error) {
	text, err := cmtjson.Marshal(&coretypes.ResultBlock{
		BlockID: comet.BlockID(b.ID()),
		Block:   comet.Block(&chain.Block{Head: b.Head}),
	})
	if err != nil {
		return nil, fmt.Errorf("encode the block: %w", err)
	}
	// No string can hold this, since its quotes would be escaped.
	const opening = `"txs":[`
	at := bytes.Index(text, []byte(opening))
	if at < 0 {
		return nil, errors.New("encode the block: it has no list of transactions")
	}
	at += len(opening)
	return &txsResult{before: text[:at], after: text[at:], txs: b.Txs}, nil
}

func (r *txsResult) Size() int {
	const sliceBytes = 24
	total := len(r.before) + len(r.after)
	for _, tx := range r.txs {
		total += len(tx) + sliceBytes
	}
	return total
}

func (r *txsResult) WriteJSON(out *bufio.Writer) {
	jsonrpc.Encoded(r.before).WriteJSON(out)
	for i, tx := range r.txs {
		if i > 0 {
			_, _ = out.WriteString(",")
		}
		jsonrpc.InBase64(tx).WriteJSON(out)
	}
	jsonrpc.Encoded(r.after).WriteJSON(out)
}
