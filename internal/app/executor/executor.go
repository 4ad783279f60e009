// Package executor takes blocks through an ABCI 2.0 application: it has them
// prepared, judged and executed, and after a restart brings the application and
// the chain's state back in step with the decided blocks.
//
// Writes become durable in one order: a block and its commit, then the state
// and results, then the application. So after any crash
//
//	application's height <= state's height <= decided height
//
// and Handshake closes both gaps by executing stored blocks.
package executor

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/evidence"
)

// Mempool is the source of proposed transactions.
type Mempool interface {
	// Reap gives transactions whose rowset.TxSize sums to at most maxBytes. A
	// negative maxGas sets no limit.
	Reap(ctx context.Context, maxBytes, maxGas int64) [][]byte
	// Update calls commit while no transaction is being checked, and then drops
	// txs. It returns commit's error, if any.
	Update(ctx context.Context, state chain.State, hashes []chain.Hash, results []*abci.ExecTxResult, commit func() error) error
}

// Committed is a block that the application has executed and committed.
type Committed struct {
	ID      chain.BlockID
	Block   *chain.Block
	Commit  *chain.Commit
	Results *abci.ResponseFinalizeBlock // the store's Results holds their protobuf encoding
	State   chain.State                 // after the block
	// Authority is nil unless the results set that parameter, for which their type may have no field.
	Authority *string
	// RetainHeight is the lowest height that the application last asked to keep,
	// be it in a replay, or 0 if it has not said since the start.
	RetainHeight int64
}

// Options configure New.
type Options struct {
	App     Conns
	Store   *datastore.Store
	Genesis *chain.Genesis
	// GenesisHash saves working it out, which can be slow. It may be zero.
	GenesisHash chain.Hash
	Mempool     Mempool // nil: proposals start empty
	// Evidence may be nil: proposals then have none, and that of others is still checked.
	Evidence EvidencePool
	Verifier *chain.Verifier // nil: one of its own
	// AppSharesStore says that the application writes only to a namespace of
	// Store. It then cannot get ahead of the state, which saves a sync a block.
	AppSharesStore bool
	// StaysUp makes a block that the application fails a [Halt]. One that it was
	// set to halt at is one in any case.
	StaysUp bool
	// OnCommit, if set, hears of each block given to Apply, after the
	// application's Commit. It must not block.
	OnCommit func(Committed)
	Logger   *slog.Logger
}

// Executor drives one application. State, Begun, CheckEvidence and what tells of a
// Halt are safe from any goroutine; the other methods are called by one at a time,
// Handshake first, and an error from any of them is fatal to the node, unless it is a Halt.
type Executor struct {
	app            abci.Application // the consensus connection
	query          abci.Application
	store          *datastore.Store
	genesis        *chain.Genesis
	genesisHash    chain.Hash
	mempool        Mempool
	evidence       EvidencePool
	checker        evidence.Checker
	appSharesStore bool
	staysUp        bool
	onCommit       func(Committed)
	log            *slog.Logger

	retainHeight int64
	state        atomic.Pointer[chain.State]
	latest       atomic.Pointer[execution]
	halt         atomic.Pointer[Halt]
	halted       chan struct{}
}

// New returns an executor. It does not call the application.
func New(o Options) *Executor {
	log := cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	if o.Verifier == nil {
		o.Verifier = chain.NewVerifier(o.Genesis.ChainID)
	}
	e := &Executor{
		app:            guard(o.App.Consensus, log),
		query:          guard(o.App.Query, log),
		store:          o.Store,
		genesis:        o.Genesis,
		genesisHash:    o.GenesisHash,
		mempool:        cmp.Or[Mempool](o.Mempool, noMempool{}),
		evidence:       cmp.Or[EvidencePool](o.Evidence, noEvidence{}),
		checker:        evidence.Checker{History: o.Store, Verifier: o.Verifier},
		appSharesStore: o.AppSharesStore,
		onCommit:       o.OnCommit,
		log:            log,
		staysUp:        o.StaysUp,
		halted:         make(chan struct{}),
	}
	e.state.Store(new(chain.State))
	close(e.begin(0).done)
	return e
}

// State is the state after the last block that the application committed. It
// is zero until Handshake succeeds.
func (e *Executor) State() chain.State { return *e.state.Load() }

type noMempool struct{}

func (noMempool) Reap(context.Context, int64, int64) [][]byte { return nil }

func (noMempool) Update(_ context.Context, _ chain.State, _ []chain.Hash, _ []*abci.ExecTxResult, commit func() error) error {
	return commit()
}
