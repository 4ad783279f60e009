package replica

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// readLog decodes the log's records, which are wire messages. They are
// verified again, as nothing ties a log file to this chain.
func readLog(cfg Config) ([]protocols.Message, error) {
	messages := make([]protocols.Message, len(cfg.Records))
	for i, record := range cfg.Records {
		var err error
		messages[i], err = protocols.Decode(record)
		switch m := messages[i].(type) {
		case protocols.Vote:
			err = cfg.Verifier.Vote(m.Vote, cfg.State.Validators, cfg.State.Params.ExtensionsEnabled(m.Vote.Height))
		case protocols.Proposal:
			rotation := cfg.State.Validators
			for range m.Proposal.Round {
				rotation = rotation.Rotate(1)
			}
			err = cfg.Verifier.Proposal(m.Proposal, rotation.Proposer().PubKey)
		}
		if err != nil {
			return nil, fmt.Errorf("record %d of the write-ahead log is not of this chain; move the log aside: %w", i, err)
		}
	}
	return messages, nil
}

// restoreBlocks loads the wanted blocks that were stored before a restart. They
// are judged again, since a rollback may have changed the state that they follow.
func (r *Replica) restoreBlocks() error {
	state := r.cfg.State
	for _, id := range r.core.Machine().Wanted() {
		block, err := r.loadCandidate(state.Height(), id)
		if errors.Is(err, datastore.ErrNotFound) {
			continue
		}
		var invalid error
		if err == nil {
			invalid, err = r.judge(state, block.Block)
		}
		if err != nil {
			return fmt.Errorf("load block %s of height %d: %w", id.Hash, state.Height(), err)
		}
		if invalid = cmp.Or(invalid, state.VerifyLastCommit(r.cfg.Verifier, block.Head)); invalid != nil {
			r.cfg.Logger.Warn("stored block is no longer valid", "height", state.Height(), "block", id.Hash, "reason", invalid)
		} else if r.core.Restored(block.summary()) {
			r.keep(id, block)
		}
	}
	return nil
}

func (r *Replica) loadCandidate(height int64, id chain.BlockID) (*checkedBlock, error) {
	head, dataRows, err := r.cfg.Store.Candidate(height, id)
	if err != nil {
		return nil, err
	}
	txs, err := rowset.ReadTxs(dataRows)
	if err != nil {
		return nil, err
	}
	rows, err := r.cfg.Codec.Encode(txs)
	if err != nil {
		return nil, err
	}
	if rows.Header().Hash() != id.Data.Root {
		return nil, errors.New("its rows do not match its data root; the store is damaged")
	}
	return &checkedBlock{&chain.Block{Head: head, Txs: txs}, rows}, nil
}

func (r *Replica) loadRow(e gossip.SendRow) protocols.Message {
	message := protocols.BlockRow{Height: e.Height, Data: e.Data}
	if rows := r.squares.get(e.Height, e.Data); rows != nil {
		var ok bool
		if message.Row, ok = rows.Row(e.Index); ok {
			return message
		}
	}
	var err error
	if message.Row, err = r.cfg.Store.Row(e.Height, e.Data, e.Index); !r.found(err) {
		return nil
	}
	return message
}

func (r *Replica) loadHead(height int64) protocols.Message {
	head, err := r.cfg.Store.Head(height)
	if !r.found(err) {
		return nil
	}
	return protocols.Head{Head: head}
}

func (r *Replica) loadCommit(e gossip.LoadCommit) func() {
	commit, dataRows, err := r.readCommit(e.Height)
	r.found(err)
	return func() { r.core.Gossip().CommitLoaded(e, commit, dataRows) }
}

func (r *Replica) readCommit(height int64) (precommits *chain.VoteSet, dataRows int, err error) {
	meta, err := r.cfg.Store.Meta(height)
	if err != nil {
		return nil, 0, err
	}
	commit, err := r.cfg.Store.Commit(height)
	if err != nil {
		return nil, 0, err
	}
	validators, err := r.cfg.Store.Validators(height)
	if err != nil {
		return nil, 0, err
	}
	return voting.Precommits(commit, validators), meta.DataRows, nil
}

// found reports whether a read for a peer worked. A failure is no reason to
// stop voting: the peer will turn to someone else.
func (r *Replica) found(err error) bool {
	if err != nil && !errors.Is(err, datastore.ErrNotFound) {
		r.cfg.Logger.Error("cannot serve a peer from the store", "err", err)
	}
	return err == nil
}
