package executor

import (
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// blockResults are the whole of an answer to FinalizeBlock.
type blockResults struct {
	*abci.ResponseFinalizeBlock
	authority *string // nil unless the answer sets it
}

func (r blockResults) encode() ([]byte, error) {
	encoded, err := r.Marshal()
	return authority.FinalizeBlockResponse.Append(encoded, r.authority), err
}

func decodeResults(stored []byte) (blockResults, error) {
	r := blockResults{new(abci.ResponseFinalizeBlock), authority.FinalizeBlockResponse.Find(stored)}
	return r, r.Unmarshal(stored)
}

// StateAfter gives the state that a block led to, from the results that the
// store has for it.
func StateAfter(state chain.State, block *chain.Block, storedResults []byte) (chain.State, error) {
	results, err := decodeResults(storedResults)
	if err != nil {
		return chain.State{}, err
	}
	if len(results.TxResults) != len(block.Txs) {
		return chain.State{}, fmt.Errorf("there are %d for %d transactions", len(results.TxResults), len(block.Txs))
	}
	return nextState(state, block.ID(), &block.Header, results)
}
