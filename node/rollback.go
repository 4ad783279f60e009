package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/app/builtin"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/home"
)

// RollbackOptions configure Rollback.
type RollbackOptions struct {
	// Hard also removes the block, which must then come from a peer again. Only a
	// hard rollback can be repeated to go further back.
	Hard bool
}

// RolledBack is where a rollback has left a home.
type RolledBack struct {
	Height  int64 // of the last executed block; 0 if there is none
	AppHash []byte
	// ExternalApp is set if the application keeps its own state, and so has to be
	// brought back to Height by its own means.
	ExternalApp bool
}

// Rollback undoes the last executed height in the home of a stopped node, so that
// the next start executes that block again. It leaves alone the record of what
// the validator has signed.
func Rollback(ctx context.Context, cfg Config, o RollbackOptions) (_ RolledBack, err error) {
	dir := cfg.dir()
	if err := dir.Check(); err != nil {
		return RolledBack{}, err
	}
	unlock, err := dir.Lock()
	if err != nil {
		return RolledBack{}, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	// Opening would make a store, and the home would then count as having run.
	if !home.Exists(dir.Store()) {
		return RolledBack{}, fmt.Errorf("there is nothing to roll back: home %s has no blocks", dir)
	}
	options := executor.RollbackOptions{Hard: o.Hard}
	key, hasKey, err := dir.ValidatorPubKey()
	if err != nil {
		return RolledBack{}, err
	}
	if hasKey {
		options.Validator = key.Address()
	}
	store, err := datastore.Open(dir.Store(), datastore.Options{})
	if err != nil {
		return RolledBack{}, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	return rollBack(ctx, store, options)
}

func rollBack(ctx context.Context, store *datastore.Store, options executor.RollbackOptions) (RolledBack, error) {
	app, err := builtin.Bound(ctx, store)
	if err != nil {
		return RolledBack{}, err
	}
	if builtin.Has(app) {
		options.AppNamespace = app
	}
	height, appHash, err := executor.Rollback(store, options)
	if err != nil {
		return RolledBack{}, err
	}
	// Opening the index drops the undone heights. That cannot wait for the next
	// start, which may have the index off while the chain passes them again.
	_, err = index.Open(store)
	return RolledBack{Height: height, AppHash: appHash, ExternalApp: app == builtin.External}, err
}
