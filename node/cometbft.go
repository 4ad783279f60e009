package node

import (
	"context"
	"errors"

	"github.com/rowcast/rowcast/internal/home/custody"
)

// HandToCometBFT readies cfg.Home for a program that runs CometBFT there, and must
// come before that loads priv_validator_state.json. CometBFT will then sign only above the
// heights at which Rowcast has, even if Rowcast was killed. No Rowcast node can start in
// the home until release is called, or the process ends.
//
// Without this call CometBFT is as safe, but signs nothing after Rowcast was killed.
func HandToCometBFT(ctx context.Context, cfg Config) (release func() error, err error) {
	dir := cfg.dir()
	if release, err = dir.Lock(); err != nil {
		return nil, err
	}
	if err := custody.HandToCometBFT(ctx, dir); err != nil {
		return nil, errors.Join(err, release())
	}
	return release, nil
}

// excludeCometBFT comes before CometBFT's sign state is read, which it could otherwise outdate.
func excludeCometBFT(b *base) error {
	unlock, err := b.dir.ExcludeCometBFT()
	if err == nil {
		b.parts.Defer("CometBFT's lock", unlock)
	}
	return err
}

func fenceCometBFT(b *base, d *data) error {
	if d.signer == nil {
		return nil
	}
	lower, err := d.key.Fence(d.signer)
	if err == nil {
		b.parts.Defer("CometBFT's sign state", lower)
	} else if !b.dir.IsComet() { // Rowcast's own homes have always taken a file that is read-only
		b.log.Warn("CometBFT must not run in this home, since nothing will tell it what Rowcast signs", "err", err)
		return nil
	}
	return err
}
