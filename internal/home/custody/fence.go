package custody

import (
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// CometBFT knows only its own sign state, and keeping that current would cost a sync for
// each signature. So at every moment that file is one of two things: a fence, under which
// CometBFT signs nothing, or a record that covers all that Rowcast has signed in the home.

// Fence keeps CometBFT from signing with the key, if it could run in this home. It comes
// before s is asked for anything, and lower once s is asked no more.
func (k *Key) Fence(s *signer.Signer) (lower func() error, _ error) {
	if !home.Exists(k.dir.CometState()) {
		return func() error { return nil }, nil
	}
	record, err := home.ReadCometRecord(k.dir.CometState())
	if err != nil {
		return nil, err
	}
	user, wasFenced := home.KeyOnChain{PubKey: k.PubKey(), ChainID: k.chainID}, record.IsFenced()
	if err := record.Fence(user); err != nil {
		return nil, err
	}
	return func() error {
		if wasFenced && !isWhole(s.Standing()) {
			return nil // an earlier run may have signed what neither file shows
		}
		return record.Lower(user, reach(s.Standing()))
	}, nil
}

// isWhole reports whether a sign state has all that the key has signed in this home.
func isWhole(s signing.Standing) bool {
	return s.Doubt == signing.NoDoubt || s.Doubt == signing.Untried || s.Doubt == signing.Unrecorded
}

// reach is the last height at which the key may have signed. A doubt that has ended
// vouches only for the heights from Lowest on.
func reach(s signing.Standing) int64 {
	if s.Doubt == signing.NoDoubt {
		return max(s.Signed, s.Lowest-1)
	}
	return s.Signed
}

// HandToCometBFT does what a clean stop would have: it has CometBFT's sign state cover all
// that Rowcast has signed, and no more. The caller holds the home's lock.
func HandToCometBFT(ctx context.Context, dir home.Dir) error {
	if !home.Exists(dir.CometState()) {
		return nil // CometBFT will not start with this key
	}
	record, err := home.ReadCometRecord(dir.CometState())
	if err != nil {
		return err
	}
	if !record.IsFenced() {
		return coverUnfenced(ctx, dir, record)
	}
	user := record.FencedFor
	own, err := signer.Inspect(vfs.Default, dir.SignState(), user.PubKey, user.ChainID, signer.Findings{})
	// The run that made the fence migrated the record, so one of version 1 is a backup.
	if err == nil && (own.IsVersion1 || own.IsBlank || !isWhole(own.Standing)) {
		err = errors.New("its sign state is a copy or in doubt")
	}
	if err != nil {
		return fmt.Errorf("CometBFT cannot have the key, since Rowcast did not stop cleanly in home %s and cannot tell what it has signed: %w; "+
			"run Rowcast until it signs again, and stop it", dir, err)
	}
	return record.Lower(user, reach(own.Standing))
}

// coverUnfenced allows for a release that made no fence, and for a file that was put back from a backup.
func coverUnfenced(ctx context.Context, dir home.Dir, record *home.CometRecord) error {
	if !home.Exists(dir.SignState()) {
		return nil
	}
	key, hasKey, err := dir.ValidatorPubKey()
	if !hasKey || err != nil {
		return err
	}
	genesis, err := dir.PeekGenesis(ctx, dir.Genesis())
	if err != nil {
		return err
	}
	user := home.KeyOnChain{PubKey: key, ChainID: genesis.ChainID}
	switch own, err := signer.Inspect(vfs.Default, dir.SignState(), user.PubKey, user.ChainID, signer.Findings{}); {
	case errors.Is(err, signer.ErrOtherKey):
		return nil
	case err != nil:
		return fmt.Errorf("%w; if %s covers all that Rowcast has signed, move %s away", err, dir.CometState(), dir.SignState())
	default:
		return record.Lower(user, reach(own.Standing))
	}
}
