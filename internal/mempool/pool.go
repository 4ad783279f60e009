// Package mempool holds checked transactions until a block takes them, first in
// first out, and exchanges them with peers.
//
// The application sees one CheckTx at a time, and none during its Commit. After
// a commit it sees the pending transactions again, in order, before any new one.
// Consensus does not wait for that: it only ever waits for the call in progress,
// and for the rechecks of the transactions that it is about to propose.
//
// The wing holds all that happens to a transaction before a block has it. What to
// offer and fetch is decided in package exchange.
package mempool

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/mempool/exchange"
)

// The reasons for which the pool itself refuses a transaction. Clients match on
// their text, which is CometBFT's.
var (
	ErrFull     = errors.New("mempool is full")
	ErrTooLarge = errors.New("tx too large")
	ErrSeen     = errors.New("tx already exists in cache")
)

var (
	errStopped     = errors.New("mempool has stopped")
	errNegativeGas = errors.New("negative")
)

// CheckTxer is the application's mempool connection.
type CheckTxer interface {
	CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error)
}

// Pool is the set of pending transactions. It is safe for concurrent use.
type Pool struct {
	cfg  Config
	app  CheckTxer
	log  *slog.Logger
	salt exchange.Salt // of the short IDs that this node uses, and wants from peers

	// life ends when Run does or the application fails. Calls to the application
	// use it, so that a client that hangs up cannot abort one half way.
	life context.Context
	end  context.CancelCauseFunc

	// appTurn is the right to call the application and to change the queue.
	// Everyone but consensus takes lineTurn first, and so waits behind it.
	appTurn  turn
	lineTurn turn
	stale    []uint32 // the tail of the queue's order that awaits a recheck; needs appTurn

	committed signal // there may be something to recheck
	admitted  signal // the queue may have a transaction
	fetched   signal // there may be something from a peer to check

	counters counters
	onAdmit  func(bytes int) // may be nil

	mu       sync.Mutex
	ids      *exchange.Shortener
	exchange *exchange.Exchange
	answered chan struct{} // closed when a peer answers, pushes or leaves; nil unless Drain waits

	// The holder of appTurn may read these three without mu.
	queue  queue
	seen   cache[position] // of committed transactions only, so that any other can come again
	limits blockLimits

	// These two are apart so that a flood of refusals cannot erase what became
	// of a transaction that was accepted.
	departed cache[Status] // dropped, or committed and not in seen; holds a full pool
	refused  cache[Status]
}

// New returns an empty pool.
func New(cfg Config, app CheckTxer, logger *slog.Logger) *Pool {
	life, end := context.WithCancelCause(context.Background())
	p := &Pool{
		cfg:       cfg,
		app:       app,
		log:       orDiscard(logger),
		life:      life,
		end:       end,
		appTurn:   newTurn(),
		lineTurn:  newTurn(),
		committed: newSignal(),
		fetched:   newSignal(),
		admitted:  newSignal(),
		queue:     newQueue(),
		seen:      newCache[position](cfg.CacheSize),
		departed:  newCache[Status](max(cfg.MaxTxs, maxRefusals)),
		refused:   newCache[Status](maxRefusals),
		limits:    noLimits(),
	}
	rand.Read(p.salt[:])
	p.ids = exchange.NewShortener(p.salt)
	p.exchange = exchange.New(stock{p}, p.salt, cfg.MaxTxBytes, p.fetched.raise)
	return p
}

func orDiscard(logger *slog.Logger) *slog.Logger {
	if logger == nil {
		return slog.New(slog.DiscardHandler)
	}
	return logger
}

// Run checks the transactions that peers send, and rechecks all after each commit.
// It returns nil when ctx ends, or the error as soon as the application fails in
// any CheckTx. Either way the pool admits nothing afterwards.
func (p *Pool) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { p.end(errStopped) })()
	for {
		select {
		case <-p.committed:
			if p.enter(p.life) == nil {
				p.leave()
			}
		case <-p.fetched:
			p.admitFetched()
		case <-p.life.Done():
			return p.failure()
		}
	}
}

// failure returns the application's error, if it has failed.
func (p *Pool) failure() error {
	if err := context.Cause(p.life); !errors.Is(err, errStopped) {
		return err
	}
	return nil
}

// ask calls the application. It needs appTurn.
func (p *Pool) ask(tx []byte, kind abci.CheckTxType) (*abci.ResponseCheckTx, error) {
	if p.life.Err() == nil {
		res, err := p.app.CheckTx(p.life, &abci.RequestCheckTx{Tx: tx, Type: kind})
		if err == nil {
			return res, nil
		}
		p.end(fmt.Errorf("mempool: %w", err))
	}
	return nil, context.Cause(p.life)
}

// SetState sets the height, and the limits that follow from the chain's parameters,
// before the first transaction comes. Update keeps them current.
func (p *Pool) SetState(state chain.State) {
	if p.appTurn.take(p.life) != nil {
		return
	}
	defer p.appTurn.release()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limits = limitsOf(state)
	p.exchange.Committed(state.LastHeight)
}

// Len returns the number of pending transactions.
func (p *Pool) Len() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.queue.len()
}

// Bytes returns the total length of the pending transactions.
func (p *Pool) Bytes() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.queue.bytes
}
