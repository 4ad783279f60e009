// Package builtin names the applications that are built in, and keeps a store to
// the kind of application that it began with: one of those, or [External].
package builtin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/app/noop"
)

// External stands for any application, remote or embedded, that keeps its own
// state. Those are told apart by their app hashes, since an address may change.
const External = "external"

// The store records which application has executed its blocks.
const nodeNamespace, appKey = "node", "app"

// apps is the one list of the built-in applications.
func apps() map[string]func(ds.Batching) (abci.Application, error) {
	return map[string]func(ds.Batching) (abci.Application, error){
		"kvstore": func(state ds.Batching) (abci.Application, error) { return kvstore.New(state) },
		"noop":    func(state ds.Batching) (abci.Application, error) { return noop.New(state) },
	}
}

// Names lists the built-in applications.
func Names() []string { return slices.Sorted(maps.Keys(apps())) }

// Has reports whether name is one of them.
func Has(name string) bool { return apps()[name] != nil }

// New opens one of them, in the store's namespace of its own name.
func New(name string, store *datastore.Store) (abci.Application, error) {
	return apps()[name](store.Namespace(name))
}

// Bound gives the kind of application that has executed blocks in store, or ""
// if none has.
func Bound(ctx context.Context, store *datastore.Store) (string, error) {
	state, err := store.State()
	var kind []byte
	if err == nil && state.LastHeight > 0 {
		kind, err = store.Namespace(nodeNamespace).Get(ctx, ds.NewKey(appKey))
	}
	if errors.Is(err, datastore.ErrNotFound) || errors.Is(err, ds.ErrNotFound) {
		return "", nil
	}
	return string(kind), err
}

// Bind records the kind of application, and refuses to change it once a block
// has been executed. The store's log keeps the record ahead of that block.
func Bind(ctx context.Context, store *datastore.Store, kind string) error {
	bound, err := Bound(ctx, store)
	switch {
	case err != nil || bound == kind:
		return err
	case bound == "":
		return store.Namespace(nodeNamespace).Put(ctx, ds.NewKey(appKey), []byte(kind))
	case bound == External:
		return fmt.Errorf("this home's chain runs an application of its own, not the built-in %s: "+
			"give its address with --app, or set app in config.toml", kind)
	case kind == External:
		return fmt.Errorf("this home's chain runs the built-in application %s, and cannot change to another; use a new home", bound)
	}
	return fmt.Errorf("this home's chain runs the application %s, not %s: start it with --app %[1]s, or set app in config.toml", bound, kind)
}
