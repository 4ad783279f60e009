package mempool

import (
	"errors"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/mempool/exchange"
)

// admitFetched checks what peers have sent until nothing is ready, or the pool stops.
func (p *Pool) admitFetched() {
	for p.life.Err() == nil {
		p.mu.Lock()
		txs, height := p.exchange.Take()
		p.mu.Unlock()
		// Clients wait for the whole batch, so that none of theirs is offered on
		// before one of these that it may depend on.
		if len(txs) == 0 || p.lineTurn.take(p.life) != nil {
			return
		}
		for i := range txs {
			if txs[i].Outcome = p.admitFromPeer(&txs[i].Tx, height); txs[i].Outcome == exchange.Deferred {
				break
			}
		}
		p.mu.Lock()
		p.exchange.Checked()
		p.mu.Unlock()
		p.lineTurn.release()
	}
}

// admitFromPeer needs lineTurn.
func (p *Pool) admitFromPeer(tx *exchange.Tx, height int64) exchange.Outcome {
	if p.takeAfterRecheck(p.life) != nil {
		return exchange.Deferred
	}
	defer p.appTurn.release()
	k := &key{tx.ID, tx.Hash}
	p.mu.Lock()
	late := p.committedAfter(k.id, height)
	p.mu.Unlock()

	var res *abci.ResponseCheckTx
	err := p.screen(k, tx.Body, 0, 0)
	switch {
	case late || errors.Is(err, ErrSeen):
		return exchange.Known
	case errors.Is(err, ErrFull):
		return exchange.Deferred
	case err == nil:
		if res, err = p.ask(tx.Body, abci.CheckTxType_New); err != nil {
			return exchange.Deferred // Run reports the failure
		}
	}
	if err == nil && res.IsOK() {
		p.mu.Lock()
		err = p.push(k, tx.Body, res)
		p.mu.Unlock()
		if err == nil {
			return exchange.Admitted
		}
	}
	p.noteRefusal(k, res, err)
	return exchange.Refused
}

// committedAfter knows the committed transactions that a client may send again.
// A peer that offered one before that block has not got it again. It needs mu.
func (p *Pool) committedAfter(id uint64, height int64) bool {
	r := p.departed.withID(id)
	return r != nil && r.value.State == Committed && r.value.Height > height
}

// stock is the pool as the exchange sees it, under mu.
type stock struct{ p *Pool }

func (s stock) Has(id uint64, height int64) bool {
	return s.p.queue.withID(id) != nil || s.p.seen.withID(id) != nil || s.p.committedAfter(id, height)
}

func (s stock) Pending(id uint64) (*chain.Hash, []byte) {
	if e := s.p.queue.withID(id); e != nil {
		return &e.key.hash, e.tx
	}
	return nil, nil
}

func (s stock) Len() int { return s.p.queue.len() }

func (s stock) Room() (txs int, bytes int64) {
	return s.p.cfg.MaxTxs - s.p.queue.len(), s.p.cfg.MaxBytes - s.p.queue.bytes
}
