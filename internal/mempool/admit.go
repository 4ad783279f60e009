package mempool

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
)

// CheckTx offers a transaction from a client of this node. If the response has
// a zero code, the pool has kept a copy and will publish it. The pool's own
// refusals are ErrFull, ErrTooLarge and ErrSeen.
func (p *Pool) CheckTx(ctx context.Context, tx []byte) (*abci.ResponseCheckTx, error) {
	return p.admit(ctx, tx, true)
}

func (p *Pool) admit(ctx context.Context, tx []byte, local bool) (*abci.ResponseCheckTx, error) {
	k := key(sha256.Sum256(tx))
	res, err := p.tryAdmit(ctx, k, tx, local)
	switch {
	case errors.Is(err, ErrFull) || errors.Is(err, ErrTooLarge):
		p.refuse(k, rejection(0, err.Error()))
	case err == nil && !res.IsOK():
		p.refuse(k, rejection(res.Code, res.Log))
	}
	return res, err
}

func (p *Pool) checkSize(tx []byte) error {
	if len(tx) > p.cfg.MaxTxBytes {
		return fmt.Errorf("%w: it has %d bytes, and this node's mempool.max_tx_bytes is %d",
			ErrTooLarge, len(tx), p.cfg.MaxTxBytes)
	}
	return nil
}

func (p *Pool) tryAdmit(ctx context.Context, k key, tx []byte, local bool) (*abci.ResponseCheckTx, error) {
	if err := p.checkSize(tx); err != nil {
		return nil, err
	}
	if err := p.screen(k, tx); err != nil {
		return nil, err
	}
	e := &entry{key: k, tx: bytes.Clone(tx), local: local}

	if err := p.enter(ctx); err != nil {
		return nil, err
	}
	defer p.leave()
	// The first screening only spared a wait. This one holds until we leave, so
	// the application never counts on a transaction for which there is no room.
	if err := p.screen(k, tx); err != nil {
		return nil, err
	}
	res, err := p.ask(e.tx, abci.CheckTxType_New)
	if err != nil || !res.IsOK() {
		return res, err
	}
	e.gas = max(0, res.GasWanted)
	if err := p.push(e); err != nil {
		return nil, err
	}
	if local {
		p.submitted.raise()
	}
	return res, nil
}

// screen returns the reason to refuse tx without asking the application, if any.
func (p *Pool) screen(k key, tx []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.queue.has(k) {
		return errPending
	}
	if p.seen.has(k) {
		return ErrSeen
	}
	if err := p.limits.checkSpace(tx); err != nil {
		return err
	}
	if p.queue.len() >= p.cfg.MaxTxs || p.queue.bytes+int64(len(tx)) > p.cfg.MaxBytes {
		return fmt.Errorf("%w: number of txs %d (max: %d), total txs bytes %d (max: %d)",
			ErrFull, p.queue.len(), p.cfg.MaxTxs, p.queue.bytes, p.cfg.MaxBytes)
	}
	return nil
}

func (p *Pool) push(e *entry) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.limits.checkGas(e.gas); err != nil {
		return err
	}
	p.queue.push(e)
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
