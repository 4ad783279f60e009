// Package shares serves those who hold no blocks: signed headers, validator
// sets, DAHeaders, and shares with their proofs. docs/light.md has its protocol.
package shares

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// cacheBytes holds seven extended squares of width 128.
const cacheBytes = 128 << 20

// Store holds the decided blocks.
type Store interface {
	Base() int64
	Height() int64
	Head(height int64) (*chain.Head, error)
	Commit(height int64) (*chain.Commit, error)
	Voters(height int64) (*chain.ValidatorSet, error)
	Row(height int64, data chain.DataID, index int) (rowset.Row, error)
}

// Source makes proofs from stored rows, for peers and the RPC alike. Together
// they get a quarter of the cores, and wait beyond that. It is safe for
// concurrent use. A height that it lacks gives datastore.ErrNotFound.
type Source struct {
	store   Store
	codec   *rowset.Codec
	squares *cache
	quota   *quota
}

// NewSource returns a Source for a chain whose squares have the given format.
func NewSource(store Store, format rowset.Format) *Source {
	cores := runtime.GOMAXPROCS(0)
	return &Source{
		store:   store,
		codec:   rowset.NewCodec(rowset.WithFormat(format)),
		squares: newCache(cacheBytes),
		quota:   newQuota(max(cores/4, 1), time.Duration(cores)*time.Second/4),
	}
}

// ProveShare returns a proof for rowset.VerifyShare.
func (s *Source) ProveShare(ctx context.Context, height int64, cell protocols.Cell) ([]byte, error) {
	return s.prove(ctx, height, []protocols.Cell{cell}, func(p *rowset.Prover) ([]byte, error) {
		return p.ProveShare(cell.Row, cell.Column, rowset.ByRow)
	})
}

// ProveNamespace returns a proof for rowset.VerifyNamespace.
func (s *Source) ProveNamespace(ctx context.Context, height int64, ns rowset.Namespace) ([]byte, error) {
	return s.prove(ctx, height, nil, func(p *rowset.Prover) ([]byte, error) { return p.ProveNamespace(ns) })
}

// ProveTx returns a proof for rowset.VerifyTx.
func (s *Source) ProveTx(ctx context.Context, height int64, index int) ([]byte, error) {
	return s.prove(ctx, height, nil, func(p *rowset.Prover) ([]byte, error) { return p.ProveTx(index) })
}

func (s *Source) prove(ctx context.Context, height int64, cells []protocols.Cell, prove func(*rowset.Prover) ([]byte, error)) (proof []byte, err error) {
	err = s.quota.run(ctx, func() error {
		head, err := s.store.Head(height)
		if err != nil {
			return err
		}
		prover, err := s.prover(head, cells)
		if err == nil {
			proof, err = prove(prover)
		}
		return err
	})
	return proof, err
}

// prover extends the square, and keeps it, only if a cell is in a parity row.
func (s *Source) prover(head *chain.Head, cells []protocols.Cell) (*rowset.Prover, error) {
	height, data, k := head.Header.Height, head.ID().Data, head.DAHeader.Width()
	if prover, ok := s.squares.get(height); ok {
		return prover, nil
	}
	prover, err := s.codec.NewProver(head.DAHeader, func(i int) (rowset.Row, error) { return s.store.Row(height, data, i) })
	if err != nil {
		return nil, err
	}
	for _, c := range cells {
		if c.Row >= k && c.Row < 2*k {
			// The DAHeader and the tree over it take less than two shares a column.
			return s.squares.extend(height, prover, (s.codec.DataRows(head.DAHeader)+k+2)*k*rowset.ShareSize)
		}
	}
	return prover, nil
}

// Answer gives what the store has of a peer's request, which must be valid.
func (s *Source) Answer(ctx context.Context, r protocols.SharesRequest) (protocols.SharesAnswer, error) {
	return s.answer(ctx, r, func(time.Duration) {})
}

// answer tells spent how long it worked, apart from waiting for its turn.
func (s *Source) answer(ctx context.Context, r protocols.SharesRequest, spent func(time.Duration)) (a protocols.SharesAnswer, err error) {
	err = s.quota.run(ctx, func() error {
		start := time.Now()
		defer func() { spent(time.Since(start)) }()
		// The height is read before and the base after, so that the range never
		// claims a block that had yet to come or was pruned meanwhile.
		height := s.store.Height()
		var err error
		if r.Height >= s.store.Base() && r.Height <= height {
			err = s.fill(&a, r, height)
		}
		a.SyncStatus = protocols.SyncStatus{Base: min(s.store.Base(), height), Height: height}
		if errors.Is(err, datastore.ErrNotFound) {
			return nil
		}
		return err
	})
	return a, err
}

func (s *Source) fill(a *protocols.SharesAnswer, r protocols.SharesRequest, highest int64) (err error) {
	switch r.Query {
	case protocols.QueryHeaders:
		return s.fillHeaders(a, r.Height, min(r.Height+int64(r.Count)-1, highest))
	case protocols.QueryValidators:
		a.Validators, err = s.store.Voters(r.Height)
		return err
	}
	head, err := s.store.Head(r.Height)
	if err != nil || head.ID().Data != r.Data {
		return err
	}
	if r.Query == protocols.QueryDAHeader {
		a.DAHeader = head.DAHeader
		return nil
	}
	prover, err := s.prover(head, r.Cells)
	if err != nil {
		return err
	}
	if r.Query == protocols.QueryNamespace {
		proof, err := prover.ProveNamespace(r.Namespace)
		if err == nil {
			a.Proofs = [][]byte{proof}
		}
		return err
	}
	a.Proofs = make([][]byte, len(r.Cells))
	for i, c := range r.Cells {
		if a.Proofs[i], err = prover.ProveShare(c.Row, c.Column, rowset.ByRow); err != nil {
			return err
		}
	}
	return nil
}

func (s *Source) fillHeaders(a *protocols.SharesAnswer, first, last int64) error {
	for height, room := first, true; height <= last && room; height++ {
		head, headErr := s.store.Head(height)
		commit, commitErr := s.store.Commit(height)
		if err := cmp.Or(headErr, commitErr); err != nil {
			return err
		}
		header := head.Header // a copy lets go of the DAHeader
		room = a.AddHeader(protocols.SignedHeader{Header: &header, Commit: commit.WithoutExtensions()})
	}
	return nil
}
