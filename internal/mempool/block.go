package mempool

import (
	"context"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/mempool/exchange"
)

// AwaitTxs returns once a transaction is pending, or ctx has ended. It is for one caller at a time.
func (p *Pool) AwaitTxs(ctx context.Context) {
	for p.Len() == 0 {
		select {
		case <-p.admitted:
		case <-ctx.Done():
			return
		}
	}
}

// Reap returns the oldest transactions that fit in maxBytes, as applications
// count them, and in maxGas. A negative limit is none. It stops at the first
// that does not fit, because later ones may depend on it. The transactions stay
// in the pool and must not be changed. Those that have yet to leave for the peers
// do so now, and so get there before the proposal.
//
// If ctx ends meanwhile the pool stops, since only that frees it from a CheckTx that hangs.
func (p *Pool) Reap(ctx context.Context, maxBytes, maxGas int64) [][]byte {
	defer context.AfterFunc(ctx, func() { p.end(errStopped) })()
	if p.appTurn.take(p.life) != nil {
		return nil
	}
	defer p.appTurn.release()

	var txs [][]byte
	room := newLimits(maxBytes, maxGas)
	for _, i := range p.queue.order {
		if len(p.stale) > 0 && p.stale[0] == i && p.recheckNext() != nil {
			break // Run and Update report the failure
		}
		e := &p.queue.slots[i]
		if !e.pending {
			continue
		}
		if !room.holds(e) {
			break
		}
		txs = append(txs, e.tx)
		room.space -= blockSpace(e.tx)
		if maxGas >= 0 {
			room.gas -= max(0, e.gas)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.exchange.Flush()
	return txs
}

// Update calls commit while no transaction is being checked, and then removes
// the block's transactions, each of which has its result in results. As in CometBFT, one
// that failed may be sent again. Update does not wait for the recheck.
func (p *Pool) Update(ctx context.Context, state chain.State, hashes []chain.Hash, results []*abci.ExecTxResult, commit func() error) error {
	keys, ids := make([]key, len(hashes)), exchange.NewShortener(p.salt)
	for i, hash := range hashes {
		keys[i].hash = hash
		keys[i].id = ids.ID(&keys[i].hash)
	}

	if err := p.appTurn.take(ctx); err != nil {
		return err
	}
	defer p.appTurn.release()
	if err := p.failure(); err != nil {
		return err
	}
	if err := commit(); err != nil {
		return err
	}
	if unfit := p.advance(state.LastHeight, limitsOf(state), keys, results); unfit > 0 {
		p.log.Warn("dropped pending transactions that no longer fit a block", "count", unfit, "height", state.LastHeight)
	}
	if p.cfg.Recheck {
		// The commit reset the application's view, so an unfinished recheck starts over.
		p.stale = p.queue.order
		p.committed.raise()
	}
	return nil
}

// advance removes a block's transactions, and counts those that it removes
// because they are beyond the new limits.
func (p *Pool) advance(height int64, limits blockLimits, keys []key, results []*abci.ExecTxResult) (unfit int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range keys {
		k := &keys[i]
		if e := p.queue.get(k); e != nil {
			p.queue.remove(e)
		}
		code := results[i].GetCode()
		if code == abci.CodeTypeOK {
			p.seen.put(k, position{height, uint32(i)})
		}
		// An older record must not outlive the one in seen.
		if code != abci.CodeTypeOK || p.cfg.CacheSize < len(keys) || p.departed.get(k) != nil || p.refused.get(k) != nil {
			p.departed.put(k, Status{State: Committed, Height: height, Index: uint32(i), Code: code})
		}
	}
	if !limits.equal(&p.limits) {
		p.limits = limits
		for _, i := range p.queue.order {
			if e := &p.queue.slots[i]; e.pending && (limits.checkGas(e.gas) != nil || limits.checkSpace(e.tx) != nil) {
				p.drop(e, Status{State: Evicted, Reason: "it no longer fits the chain's block.max_bytes or block.max_gas"})
				unfit++
			}
		}
	}
	p.queue.compact()
	p.exchange.Committed(height)
	return unfit
}

// recheckNext rechecks the oldest stale transaction. It needs appTurn.
func (p *Pool) recheckNext() error {
	e := &p.queue.slots[p.stale[0]]
	res, err := p.ask(e.tx, abci.CheckTxType_Recheck)
	if err != nil {
		return err
	}
	p.stale = p.stale[1:]
	p.counters.rechecks.Add(1)
	if !res.IsOK() {
		p.log.Debug("dropped a transaction that failed its recheck", "hash", e.key.hash, "code", res.Code, "log", res.Log)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.drop(e, rejection(res.Code, "failed its recheck: "+res.Log))
		p.exchange.Dropped()
	}
	return nil
}
