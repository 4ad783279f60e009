package rpc

import (
	"bufio"
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

func (s *Server) blockResults(_ context.Context, p *heightParams) (jsonrpc.Result, error) {
	height, err := s.blockHeight(p.height)
	if err != nil {
		return nil, err
	}
	raw, err := load(s, s.node.Store.Results, height)
	if err != nil {
		return nil, err
	}
	var results abci.ResponseFinalizeBlock
	txs, rest, err := splitResults(raw)
	for i := 0; i < len(txs) && err == nil; i++ {
		err = new(abci.ExecTxResult).Unmarshal(txs[i])
	}
	if err == nil {
		err = results.Unmarshal(rest)
	}
	if err != nil {
		return nil, fmt.Errorf("results at height %d: %w", height, err)
	}
	text, err := cmtjson.Marshal(&coretypes.ResultBlockResults{
		Height:                height,
		FinalizeBlockEvents:   results.Events,
		ValidatorUpdates:      results.ValidatorUpdates,
		ConsensusParamUpdates: results.ConsensusParamUpdates,
		AppHash:               results.AppHash,
	})
	text = authority.InJSON(text, "consensus_param_updates", authority.FinalizeBlockResponse.Find(rest))
	if text = escape.JSON(text); err != nil || len(txs) == 0 {
		return jsonrpc.Encoded(text), err
	}
	return jsonrpc.Joined{jsonrpc.Encoded(text)}.With("txs_results", txResults(txs))
}

// splitResults takes the transactions' results out of an encoded ResponseFinalizeBlock.
func splitResults(raw []byte) (txs [][]byte, rest []byte, err error) {
	const txResultsField = 2
	for len(raw) > 0 {
		number, kind, size := protowire.ConsumeField(raw)
		if size < 0 {
			return nil, nil, protowire.ParseError(size)
		}
		if number == txResultsField && kind == protowire.BytesType {
			value, _ := protowire.ConsumeBytes(raw[protowire.SizeTag(number):])
			txs = append(txs, value)
		} else {
			rest = append(rest, raw[:size]...)
		}
		raw = raw[size:]
	}
	return txs, rest, nil
}

// txResults are known to decode. They become JSON one at a time, since all at
// once they would take twenty times the memory.
type txResults [][]byte

func (r txResults) Size() int { return (&txsResult{txs: r}).Size() }

func (r txResults) WriteJSON(out *bufio.Writer) {
	separator := "["
	for _, raw := range r {
		var one abci.ExecTxResult
		_ = one.Unmarshal(raw)
		text, _ := cmtjson.Marshal(&one) // it holds only numbers, text and bytes
		_, _ = out.WriteString(separator)
		jsonrpc.Encoded(escape.JSON(text)).WriteJSON(out)
		if _, err := out.Write(nil); err != nil {
			return // the client has gone
		}
		separator = ","
	}
	_, _ = out.WriteString("]")
}
