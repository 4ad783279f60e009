package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/comet/cometconfig"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/node/internal/parts"
)

// data is what a home holds.
type data struct {
	genesis *home.Genesis
	key     *custody.Key   // nil on a node that never votes
	signer  *signer.Signer // likewise
	store   *datastore.Store
}

func openData(ctx context.Context, b *base) (d *data, err error) {
	b.parts.Opening("the home")
	d = new(data)
	if err := lockHome(b); err != nil {
		return nil, err
	}
	if err := excludeCometBFT(b); err != nil {
		return nil, err
	}
	if d.genesis, err = b.dir.LoadGenesis(ctx, b.log); err != nil {
		return nil, err
	}
	warnOfIgnored(b, b.dir.IgnoredKeys(d.genesis.Genesis))
	if d.key, d.signer, err = openSigner(ctx, b, d.genesis.ChainID); err != nil {
		return nil, err
	}
	if err := fenceCometBFT(b, d); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if d.store, err = openStore(b); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := b.cfg.cometRefusal(cometconfig.Values.RefusalOfEmptyHome); err != nil && d.store.Height() == 0 {
		return nil, err
	}
	return d, bindGenesis(b, d)
}

func lockHome(b *base) error {
	unlock, err := b.dir.Lock()
	if err == nil {
		b.parts.Defer("the home", unlock)
	}
	return err
}

// warnOfIgnored names the keys, and those of the settings.
func warnOfIgnored(b *base, keys []home.IgnoredKey) {
	for _, key := range slices.Concat(b.cfg.ignored, keys) {
		key.Warn(b.log)
	}
	warnOfUnheeded(b)
}

// noteRun comes last, so that a start which fails does not count as a run of the key.
func noteRun(b *base, d *data) {
	if d.signer == nil {
		return
	}
	b.parts.Opening("the note beside the key")
	if err := b.dir.NoteRun(d.signer.PubKey().Address(), d.genesis.ChainID); err != nil {
		b.log.Info("cannot note beside the key that it has run, which helps to notice a lost sign state", "err", err)
	}
	d.key.DiscardRequest()
}

func openStore(b *base) (*datastore.Store, error) {
	b.parts.Opening("the store")
	failed := make(chan error, 1)
	store, err := datastore.Open(b.dir.Store(), datastore.Options{FS: b.files, Logger: b.log, OnFailure: func(err error) { failed <- err }})
	if err != nil {
		return nil, err
	}
	b.parts.Defer("the store", store.Close)
	// A compaction or a peer's read can fail while no part has anything to write.
	b.parts.Go(parts.Storage, "the watch on the store", func(ctx context.Context) error {
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
			return nil
		}
	})
	return store, nil
}

// bindGenesis lets a home without a block take a corrected genesis. The sign state
// stays as it is: what the key signed under the old one still binds it.
func bindGenesis(b *base, d *data) error {
	err := d.store.BindGenesis(d.genesis.Hash())
	if !errors.Is(err, datastore.ErrOtherGenesis) || d.store.Height() > 0 {
		return err
	}
	if d.holdsLockedBlock() {
		return fmt.Errorf("the genesis has changed, but this validator has precommitted a block of the old one, and the chain may need this copy of it: "+
			"restore the old %s, or give the new one another chain_id and a new home", b.dir.Genesis())
	}
	b.log.Warn("the genesis has changed before the first block, so the node starts afresh; "+
		"restart an application of your own too, if it has seen the old one", "hash", d.genesis.Hash())
	// The log goes first, so that a crash in between leads here again.
	if err := consensus.RemoveLog(b.files, b.dir.Log()); err != nil {
		return fmt.Errorf("clear the consensus log: %w", err)
	}
	return d.store.Rebind(d.genesis.Hash())
}

func (d *data) holdsLockedBlock() bool {
	if d.signer == nil {
		return false
	}
	height := d.signer.Standing().Signed
	stored, err := d.store.Candidates(height)
	return err != nil || slices.ContainsFunc(d.signer.Recall(height), func(v chain.Vote) bool {
		return v.Type == chain.Precommit && slices.Contains(stored, v.BlockID)
	})
}
