package rpc

import (
	"fmt"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
)

// execution is what became of a transaction in a block.
type execution struct {
	height int64
	result abci.ExecTxResult
}

// waiters are the callers that wait for their transactions to be executed.
type waiters struct {
	limit int

	mu    sync.Mutex
	count int
	// byTx is keyed by the transaction itself, which spares the executor a
	// SHA-256 of each one in a block. Every channel has room for its one value.
	byTx map[string][]chan execution
}

func newWaiters(limit int) *waiters {
	return &waiters{limit: limit, byTx: make(map[string][]chan execution)}
}

// add starts a wait, which the caller must end by calling leave once.
func (w *waiters) add(tx []byte) (executed <-chan execution, leave func(), err error) {
	key, ch := string(tx), make(chan execution, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.count == w.limit {
		return nil, nil, fmt.Errorf("%d calls of broadcast_tx_commit are waiting, which is the limit; try again, or use broadcast_tx_sync", w.limit)
	}
	w.count++
	w.byTx[key] = append(w.byTx[key], ch)
	return ch, func() { w.remove(key, ch) }, nil
}

func (w *waiters) remove(key string, ch chan execution) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.count--
	w.byTx[key] = slices.DeleteFunc(w.byTx[key], func(other chan execution) bool { return other == ch })
	if len(w.byTx[key]) == 0 {
		delete(w.byTx, key)
	}
}

func (w *waiters) notify(height int64, txs [][]byte, results []*abci.ExecTxResult) {
	for ch, i := range w.take(txs) {
		ch <- execution{height: height, result: *results[i]}
	}
}

// take removes those who wait for any of txs, and gives each the index of its
// transaction's first appearance. It looks no further once nobody waits.
func (w *waiters) take(txs [][]byte) map[chan execution]int {
	found := make(map[chan execution]int)
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := 0; i < len(txs) && len(w.byTx) > 0; i++ {
		if waiting, ok := w.byTx[string(txs[i])]; ok {
			delete(w.byTx, string(txs[i]))
			for _, ch := range waiting {
				found[ch] = i
			}
		}
	}
	return found
}
