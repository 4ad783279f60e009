package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/rowset"
)

// walker follows the chain as a syncing node would, with the stored results in
// place of an application, and compares what it derives with the store.
type walker struct {
	*auditor
	store *datastore.Store
	codec *rowset.Codec

	derived chain.State // after the last executed block that has passed
	lastID  chain.BlockID
}

func (a *auditor) walk(ctx context.Context, store *datastore.Store) error {
	w := &walker{auditor: a, store: store, codec: rowset.NewCodec(rowset.WithFormat(a.genesis.Params.Format))}
	base, last := store.Base(), store.Height()
	if a.state.LastHeight > last {
		return BadHeight{max(last+1, a.genesis.InitialHeight), fmt.Errorf("it is missing, though the state is that after height %d", a.state.LastHeight)}
	}
	for height := base; last > 0 && height <= last; height++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		switch err := w.checkHeight(height); {
		case errors.Is(err, chain.ErrAppHash):
			return BadHeight{height - 1, fmt.Errorf("its results are not those that the next block records: %w", err)}
		case err != nil:
			return BadHeight{height, err}
		case a.progress != nil:
			a.progress(height, base, last)
		}
	}
	next := max(last+1, a.genesis.InitialHeight)
	if err := w.checkCandidates(next); err != nil {
		return BadHeight{next, err}
	}
	return nil
}

func (w *walker) checkHeight(height int64) error {
	meta, err := w.store.Meta(height)
	if err != nil {
		return err
	}
	block, err := w.readBlock(height, meta.ID)
	if err != nil {
		return err
	}
	if meta.Txs != len(block.Txs) {
		return fmt.Errorf("its summary counts %d transactions, and it has %d", meta.Txs, len(block.Txs))
	}
	if found, err := w.store.HeightOf(meta.ID.Hash); err != nil || found != height {
		return cmp.Or(err, fmt.Errorf("its hash leads to height %d", found))
	}
	if height == w.store.Base() {
		if w.derived, err = w.stateBefore(&block.Header); err != nil {
			return err
		}
	} else if block.Header.LastBlockID != w.lastID {
		return fmt.Errorf("it follows block %s, and the store has %s", block.Header.LastBlockID, w.lastID)
	}
	if err := w.checkDecision(block); err != nil {
		return err
	}
	if height <= w.state.LastHeight {
		if err := w.checkExecution(block); err != nil {
			return err
		}
	}
	w.lastID = meta.ID
	w.report.Txs += int64(len(block.Txs))
	return nil
}

// readBlock checks all that a block's ID vouches for.
func (w *walker) readBlock(height int64, id chain.BlockID) (*chain.Block, error) {
	head, rows, err := w.store.Candidate(height, id)
	if err != nil {
		return nil, err
	}
	if err := head.Validate(); err != nil {
		return nil, err
	}
	if head.ID() != id || head.Header.Height != height {
		return nil, fmt.Errorf("block %s of height %d is stored as %s", head.ID(), head.Header.Height, id)
	}
	if want := w.codec.DataRows(head.DAHeader); len(rows) != want {
		return nil, fmt.Errorf("it has %d rows of data, and its roots call for %d", len(rows), want)
	}
	for _, row := range rows {
		if err := w.codec.VerifyRow(head.DAHeader, row); err != nil {
			return nil, err
		}
	}
	txs, err := rowset.ReadTxs(rows)
	return &chain.Block{Head: head, Txs: txs}, err
}

// checkCandidates reads the undecided blocks, which a start may load.
func (w *walker) checkCandidates(height int64) error {
	ids, err := w.store.Candidates(height)
	for i := 0; i < len(ids) && err == nil; i++ {
		_, err = w.readBlock(height, ids[i])
	}
	return err
}

// stateBefore is where the walk begins. It cannot come from the genesis, which
// the application may have overruled, and from which pruning cuts the chain off.
func (w *walker) stateBefore(h *chain.Header) (chain.State, error) {
	s := chain.State{
		ChainID: w.genesis.ChainID, InitialHeight: w.genesis.InitialHeight, LastTime: w.genesis.Time.UTC(),
		AppHash: h.AppHash, LastResultsHash: h.LastResultsHash,
	}
	var errs [5]error
	s.Validators, errs[0] = w.store.Validators(h.Height)
	s.NextValidators, errs[1] = w.store.Validators(h.Height + 1)
	s.Params, errs[2] = w.store.Params(h.Height)
	if h.Height > s.InitialHeight {
		s.LastHeight, s.LastBlockID = h.Height-1, h.LastBlockID
		s.LastValidators, errs[3] = w.store.Validators(s.LastHeight)
		s.LastTime, errs[4] = w.store.BlockTime(s.LastHeight)
	}
	return s, cmp.Or(errs[:]...)
}

// checkDecision checks the block against the state before it, and every
// signature of its commit and of the last commit that it carries.
func (w *walker) checkDecision(block *chain.Block) error {
	height, state := block.Header.Height, w.derived
	commit, err := w.store.Commit(height)
	if err != nil {
		return err
	}
	if height != state.Height() {
		if height == state.Height()+1 {
			w.warn("the blocks from height %d on were not checked against their validators, "+
				"which are known only once the block before is executed", height)
		}
		return nil
	}
	err = cmp.Or(
		state.ValidateBlock(block),
		state.VerifyLastCommit(w.verifier, block.Head),
		w.verifier.Commit(commit, state.Validators, height, block.ID(), state.Params.ExtensionsEnabled(height)),
	)
	address := w.key.Address()
	ours := func(sig chain.CommitSig) bool { return sig.Flag != chain.SigAbsent && sig.ValidatorAddress == address }
	if err == nil && slices.ContainsFunc(commit.Signatures, ours) {
		w.signedAt = height
	}
	return err
}

// checkExecution derives the state after the block, and compares the records
// that were saved with it.
func (w *walker) checkExecution(block *chain.Block) error {
	height := block.Header.Height
	results, err := w.store.Results(height)
	if err != nil {
		return err
	}
	if w.derived, err = executor.StateAfter(w.derived, block, results); err != nil {
		return fmt.Errorf("its results: %w", err)
	}
	validators, validatorsErr := w.store.Validators(height + 2)
	params, paramsErr := w.store.Params(height + 1)
	blockTime, timeErr := w.store.BlockTime(height)
	switch err := cmp.Or(validatorsErr, paramsErr, timeErr); {
	case err != nil:
		return err
	case !proto.Equal(validators.ToProto(), w.derived.NextValidators.ToProto()):
		return errors.New("the stored validators are not those that its results lead to")
	case !proto.Equal(params.ToProto(), w.derived.Params.ToProto()):
		return errors.New("the stored parameters are not those that its results lead to")
	case !blockTime.Equal(block.Header.Time):
		return fmt.Errorf("its time is recorded as %v, and its header has %v", blockTime, block.Header.Time)
	case height == w.state.LastHeight && !proto.Equal(w.state.ToProto(), w.derived.ToProto()):
		return errors.New("the stored state is not the one that its results lead to")
	}
	for _, e := range block.Evidence {
		if err := w.checkOffences(e, height); err != nil {
			return err
		}
	}
	return nil
}

// checkOffences looks for the records that keep the evidence in the block at
// height from being committed again.
func (w *walker) checkOffences(e *chain.Evidence, height int64) error {
	for _, o := range e.Offences() {
		at, err := w.store.PunishedAt(o)
		if err != nil {
			return err
		}
		// A forged header can be of a height yet to come, and its signers of an earlier attack.
		_, unknown := w.store.BlockTime(o.Height)
		isKept, isRecorded := unknown == nil || o.Height > w.state.LastHeight, at == height || o.Attack && at > 0 && at < height
		if isKept && !isRecorded {
			return fmt.Errorf("its evidence of %v is not recorded", o)
		}
	}
	return nil
}
