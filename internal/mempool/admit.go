package mempool

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/mempool/exchange"
)

// peersShare is the divisor of the most room that is kept for what peers offer.
// Without it clients would take all that a block frees, and under overload every
// pool would fill with transactions that no other has.
const peersShare = 4

// CheckTx offers a transaction from a client of this node. If the response has
// a zero code, the pool has kept a copy and will offer it to peers. The pool's
// own refusals are ErrFull, ErrTooLarge, ErrSeen and that of negative gas.
func (p *Pool) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	k := key{hash: sha256.Sum256(tx)}
	res, err := p.admitLocal(ctx, &k, tx)
	p.noteRefusal(&k, res, err)
	return res, err
}

func (p *Pool) noteRefusal(k *key, res *abci.ResponseCheckTx, err error) {
	p.counters.refusal(res, err)
	switch {
	case err == nil && !res.IsOK():
		p.refuse(k, rejection(res.Code, res.Log))
	case errors.Is(err, ErrFull) || errors.Is(err, ErrTooLarge) || errors.Is(err, errNegativeGas):
		p.refuse(k, rejection(0, err.Error()))
	}
}

// admitLocal also completes k.
func (p *Pool) admitLocal(ctx context.Context, k *key, tx []byte) (*abci.ResponseCheckTx, error) {
	if err := p.screenLocal(k, tx); err != nil {
		return nil, err
	}
	tx = bytes.Clone(tx)

	if err := p.enter(ctx); err != nil {
		return nil, err
	}
	defer p.leave()
	// The first screening only spared a wait. This one holds until we leave, so
	// the application never counts on a transaction for which there is no room.
	if err := p.screen(k, tx, 0, 0); err != nil {
		return nil, err
	}
	res, err := p.ask(tx, abci.CheckTxType_New)
	if err != nil || !res.IsOK() {
		return res, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.push(k, tx, res); err != nil {
		return nil, err
	}
	p.exchange.Add(&exchange.Tx{ID: k.id, Hash: k.hash, Body: tx})
	return res, nil
}

func (p *Pool) screenLocal(k *key, tx []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	k.id = p.ids.ID(&k.hash)
	if err := p.checkSize(tx); err != nil {
		return err
	}
	txs, size := p.exchange.Backlog()
	return p.screen(k, tx, min(txs, p.cfg.MaxTxs/peersShare), min(size, (p.cfg.MaxBytes-int64(len(tx)))/peersShare))
}

func (p *Pool) checkSize(tx []byte) error {
	if len(tx) > p.cfg.MaxTxBytes {
		return fmt.Errorf("%w: it has %d bytes, and this node's mempool.max_tx_bytes is %d",
			ErrTooLarge, len(tx), p.cfg.MaxTxBytes)
	}
	return nil
}

// screen returns the reason to refuse tx without asking the application, if any,
// while so much room is kept for others. It needs mu or appTurn.
func (p *Pool) screen(k *key, tx []byte, keptTxs int, keptBytes int64) error {
	if p.queue.withID(k.id) != nil || p.seen.get(k) != nil {
		return ErrSeen
	}
	if err := p.limits.checkSpace(tx); err != nil {
		return err
	}
	if p.queue.len()+keptTxs < p.cfg.MaxTxs && p.queue.bytes+keptBytes+int64(len(tx)) <= p.cfg.MaxBytes {
		return nil
	}
	err := fmt.Errorf("%w: number of txs %d (max: %d), total txs bytes %d (max: %d)",
		ErrFull, p.queue.len(), p.cfg.MaxTxs, p.queue.bytes, p.cfg.MaxBytes)
	if keptTxs > 0 || keptBytes > 0 {
		err = fmt.Errorf("%w, with room kept for %d txs and %d bytes from peers", err, keptTxs, keptBytes)
	}
	return err
}

// push needs mu and appTurn.
func (p *Pool) push(k *key, tx []byte, res *abci.ResponseCheckTx) error {
	if err := p.limits.checkGas(res.GasWanted); err != nil {
		return err
	}
	p.queue.push(k, tx, res.GasWanted)
	p.admitted.raise()
	if p.onAdmit != nil {
		p.onAdmit(len(tx))
	}
	return nil
}

// enter takes both turns at a moment when nothing awaits a recheck. It does the
// rechecks itself, and lets consensus in between any two.
func (p *Pool) enter(ctx context.Context) error {
	if err := p.lineTurn.take(ctx); err != nil {
		return err
	}
	err := p.takeAfterRecheck(ctx)
	if err != nil {
		p.lineTurn.release()
	}
	return err
}

func (p *Pool) takeAfterRecheck(ctx context.Context) error {
	for ctx.Err() == nil {
		if err := p.appTurn.take(ctx); err != nil {
			return err
		}
		if len(p.stale) == 0 {
			return nil
		}
		err := p.recheckNext()
		p.appTurn.release()
		if err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func (p *Pool) leave() {
	p.appTurn.release()
	p.lineTurn.release()
}
