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

type heightParams struct{ height intField }

func (p *heightParams) list() []param { return []param{optional("height", &p.height)} }

// executedHeight checks a requested height. If none was given it is the latest,
// which is 0 before the first block. Clients match the wording of the errors.
func (s *Server) executedHeight(requested intField) (int64, error) {
	latest, base := s.node.Executor.State().LastHeight, s.node.Store.Base()
	switch height := requested.value; {
	case !requested.given:
		return latest, nil
	case height <= 0:
		return 0, fmt.Errorf("height must be greater than 0, but got %d", height)
	case height > latest:
		return 0, fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", height, latest)
	case height < base:
		return 0, fmt.Errorf("height %d is not available, lowest height is %d", height, base)
	default:
		return height, nil
	}
}

func (s *Server) block(_ context.Context, p *heightParams) (result, error) {
	height, err := s.executedHeight(p.height)
	if err != nil {
		return nil, err
	}
	if height == 0 {
		text, err := cmtjson.Marshal(&coretypes.ResultBlock{})
		return encoded(text), err
	}
	block, err := s.node.Store.Block(height)
	if err != nil {
		return nil, err
	}
	return newBlockResult(block)
}

// blockResult is a coretypes.ResultBlock whose transactions are encoded straight
// into the connection's buffer.
type blockResult struct {
	before, after []byte // the JSON around the transactions
	txs           [][]byte
}

func newBlockResult(b *chain.Block) (*blockResult, error) {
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
	return &blockResult{before: text[:at], after: text[at:], txs: b.Txs}, nil
}

func (r *blockResult) writeJSON(out *bufio.Writer) {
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
