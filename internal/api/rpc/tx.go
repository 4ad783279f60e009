package rpc

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/mempool"
)

// Clients match this wording.
var (
	errNoTxIndex    = errors.New("transaction indexing is disabled")
	errNoBlockIndex = errors.New("block indexing is disabled")

	errIndexBehind = errors.New("it is still catching up; try again")
)

// awaitIndex makes a call wait until the index has every block that the client
// may have heard of. The call runs even if the wait fails, since a
// transaction may be found without the index.
func (s *Server) awaitIndex(ctx context.Context) context.Context {
	if x, height := s.node.Index, s.node.Executor.State().LastHeight; x != nil && x.Height() < height {
		wait, cancel := context.WithTimeoutCause(ctx, indexTimeout, errIndexBehind)
		defer cancel()
		if err := x.Await(wait, height); err != nil {
			return context.WithValue(ctx, indexLagKey{}, err)
		}
	}
	return ctx
}

type indexLagKey struct{}

// indexLag is the error of a call that the index did not catch up with.
func indexLag(ctx context.Context) error {
	err, _ := ctx.Value(indexLagKey{}).(error)
	return err
}

// locate finds a committed transaction, given what the mempool says of it. The
// mempool remembers the latest ones however far the index lags, but only the
// index knows whether one that failed had succeeded before.
func (s *Server) locate(ctx context.Context, hash chain.Hash, known mempool.Status) (index.Position, error) {
	recent := known.State == mempool.Committed && known.Height >= s.lowestHeight()
	lag := indexLag(ctx)
	if recent && (known.Code == abci.CodeTypeOK || lag != nil) {
		return index.Position{Height: known.Height, Index: known.Index}, nil
	}
	at, err := s.node.Index.Find(ctx, hash)
	if errors.Is(err, index.ErrNotFound) && lag != nil {
		return at, lag
	}
	return at, err
}

type txByHashParams struct {
	hash  hashField
	prove jsonrpc.BoolField
}

func (p *txByHashParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Required("hash", &p.hash), jsonrpc.Optional("prove", &p.prove)}
}

func (s *Server) tx(ctx context.Context, p *txByHashParams) (jsonrpc.Result, error) {
	if s.node.Index == nil {
		return nil, errNoTxIndex
	}
	hash := chain.Hash(p.hash)
	at, err := s.locate(ctx, hash, s.node.Mempool.Status(hash))
	if errors.Is(err, index.ErrNotFound) {
		return nil, fmt.Errorf("tx (%s) not found", hash)
	}
	if err != nil {
		return nil, err
	}
	return s.provenTx(ctx, at, p.prove)
}

// TxStatus is the result of the tx_status route.
type TxStatus struct {
	Hash   cmtbytes.HexBytes `json:"hash"`
	Status mempool.State     `json:"status"`
	Height int64             `json:"height"` // 0 unless committed, as is Index
	Index  uint32            `json:"index"`
	Code   uint32            `json:"code"`   // from its execution, or from the check that refused it
	Reason string            `json:"reason"` // why it was rejected or evicted, or failed in its block
}

func (s *Server) txStatus(ctx context.Context, p *hashParams) (*TxStatus, error) {
	known := s.node.Mempool.Status(chain.Hash(p.hash))
	status := &TxStatus{
		Hash: p.hash[:], Status: known.State, Height: known.Height, Index: known.Index, Code: known.Code, Reason: known.Reason,
	}
	if known.State == mempool.Pending || known.State == mempool.Committed && known.Code == abci.CodeTypeOK {
		return status, nil
	}
	at := index.Position{Height: known.Height, Index: known.Index}
	if s.node.Index != nil {
		// The mempool may be refusing what was committed long ago.
		switch found, err := s.locate(ctx, chain.Hash(p.hash), known); {
		case err == nil:
			at = found
		case errors.Is(err, index.ErrNotFound):
		case known.State == mempool.Unknown || !errors.Is(err, errIndexBehind):
			return nil, err
		}
	}
	if at.Height < s.lowestHeight() {
		return status, nil
	}
	tx, err := s.txAt(at)
	if err != nil {
		return nil, err
	}
	status = &TxStatus{Hash: p.hash[:], Status: mempool.Committed, Height: at.Height, Index: at.Index, Code: tx.TxResult.Code}
	if !tx.TxResult.IsOK() {
		status.Reason = tx.TxResult.Log
	}
	return status, nil
}

// executedTxs are a block's transactions with their results, still encoded.
type executedTxs struct {
	height       int64
	txs, results [][]byte
}

// txAt keeps the last block that it read, since calls tend to ask for neighbours.
func (s *Server) txAt(at index.Position) (*coretypes.ResultTx, error) {
	block := s.lastRead.Load()
	if block == nil || block.height != at.Height {
		var err error
		if block, err = load(s, s.readTxs, at.Height); err != nil {
			return nil, err
		}
		s.lastRead.Store(block)
	}
	if int(at.Index) >= min(len(block.txs), len(block.results)) {
		return nil, fmt.Errorf("the block at height %d has no transaction %d", at.Height, at.Index)
	}
	// The copy lets go of the rest of the block.
	tx := bytes.Clone(block.txs[at.Index])
	hash := sha256.Sum256(tx)
	res := &coretypes.ResultTx{Hash: hash[:], Height: at.Height, Index: at.Index, Tx: tx}
	if err := res.TxResult.Unmarshal(block.results[at.Index]); err != nil {
		return nil, fmt.Errorf("results at height %d: %w", at.Height, err)
	}
	return res, nil
}

func (s *Server) readTxs(height int64) (*executedTxs, error) {
	block, err := s.node.Store.Block(height)
	if err != nil {
		return nil, err
	}
	raw, err := s.node.Store.Results(height)
	if err != nil {
		return nil, err
	}
	results, _, err := splitResults(raw)
	if err != nil {
		return nil, fmt.Errorf("results at height %d: %w", height, err)
	}
	return &executedTxs{height: height, txs: block.Txs, results: results}, nil
}
