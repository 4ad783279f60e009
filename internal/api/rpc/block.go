package rpc

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
)

func (s *Server) block(_ context.Context, p *heightParams) (result, error) {
	height, err := s.executedHeight(p.height)
	if err != nil {
		return nil, err
	}
	return s.blockAt(height)
}

func (s *Server) blockByHash(_ context.Context, p *hashParams) (result, error) {
	height, err := s.heightOf(p.hash)
	if err != nil {
		return nil, err
	}
	return s.blockAt(height)
}

func (s *Server) blockAt(height int64) (result, error) {
	if height == 0 {
		text, err := cmtjson.Marshal(&coretypes.ResultBlock{})
		return encoded(text), err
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

func (r *txsResult) size() int {
	const sliceBytes = 24
	total := len(r.before) + len(r.after)
	for _, tx := range r.txs {
		total += len(tx) + sliceBytes
	}
	return total
}

func (r *txsResult) writeJSON(out *bufio.Writer) {
	putBytes(out, r.before)
	for i, tx := range r.txs {
		if i > 0 {
			put(out, ",")
		}
		putBase64(out, tx)
	}
	putBytes(out, r.after)
}

func putBase64(out *bufio.Writer, data []byte) {
	const pieceSize = 3 << 10 // whole groups of three bytes need no padding
	put(out, `"`)
	for piece := range slices.Chunk(data, pieceSize) {
		if out.Available() < base64.StdEncoding.EncodedLen(len(piece)) && out.Flush() != nil {
			return
		}
		putBytes(out, base64.StdEncoding.AppendEncode(out.AvailableBuffer(), piece))
	}
	put(out, `"`)
}
