package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/app/noop"
	"github.com/rowcast/rowcast/internal/app/remote"
)

// externalApp stands for any application, remote or embedded, that keeps its own
// state. Those are told apart by their app hashes, since an address may change.
const externalApp = "external"

// The store records which application has executed its blocks.
const nodeNamespace, appKey = "node", "app"

func builtInApps() []string { return []string{"kvstore", "noop"} }

func isBuiltIn(name string) bool { return slices.Contains(builtInApps(), name) }

func checkApp(name string) error {
	switch {
	case isBuiltIn(name):
		return nil
	case strings.Contains(name, ":"):
		return remote.CheckAddress(name)
	}
	return fmt.Errorf("unknown application %q, want %s, or an address such as tcp://127.0.0.1:26658", name, strings.Join(builtInApps(), ", "))
}

// newBuiltIn gives each application the namespace of its own name.
func newBuiltIn(name string, store *datastore.Store) (abci.Application, error) {
	if name == "noop" {
		return noop.New(store.Namespace(name))
	}
	return kvstore.New(store.Namespace(name))
}

// appKind is the name of the node's built-in application, or externalApp.
func (n *Node) appKind() string {
	if n.embedded == nil && isBuiltIn(n.cfg.App) {
		return n.cfg.App
	}
	return externalApp
}

// boundApp gives the kind of application that has executed blocks in store, or ""
// if none has.
func boundApp(ctx context.Context, store *datastore.Store) (string, error) {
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

// bindApp records the kind of application, and refuses to change it once a block
// has been executed. The store's log keeps the record ahead of that block.
func bindApp(ctx context.Context, store *datastore.Store, kind string) error {
	bound, err := boundApp(ctx, store)
	switch {
	case err != nil || bound == kind:
		return err
	case bound == "":
		return store.Namespace(nodeNamespace).Put(ctx, ds.NewKey(appKey), []byte(kind))
	case bound == externalApp:
		return fmt.Errorf("this home's chain runs an application of its own, not the built-in %s: "+
			"give its address with --app, or set app in config.toml", kind)
	case kind == externalApp:
		return fmt.Errorf("this home's chain runs the built-in application %s, and cannot change to another; use a new home", bound)
	}
	return fmt.Errorf("this home's chain runs the application %s, not %s: start it with --app %[1]s, or set app in config.toml", bound, kind)
}
