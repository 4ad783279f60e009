package executor

import (
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

// StateAfter gives the state that a block led to, from the results that the
// store has for it.
func StateAfter(state chain.State, block *chain.Block, storedResults []byte) (chain.State, error) {
	var results abci.ResponseFinalizeBlock
	if err := results.Unmarshal(storedResults); err != nil {
		return chain.State{}, err
	}
	if len(results.TxResults) != len(block.Txs) {
		return chain.State{}, fmt.Errorf("there are %d for %d transactions", len(results.TxResults), len(block.Txs))
	}
	return nextState(state, block.ID(), &block.Header, &results)
}
