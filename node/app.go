package node

import (
	"context"
	"fmt"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/apps/kvstore"
	"github.com/rowcast/rowcast/internal/apps/noop"
	"github.com/rowcast/rowcast/internal/executor"
)

func builtInApps() []string { return []string{"kvstore", "noop"} }

func checkApp(name string) error {
	if !slices.Contains(builtInApps(), name) {
		return fmt.Errorf("unknown application %q, want %s", name, strings.Join(builtInApps(), " or "))
	}
	return nil
}

// openBuiltIn gives each application the namespace of its own name.
func openBuiltIn(name string, store *datastore.Store) (abci.Application, error) {
	switch name {
	case "kvstore":
		return kvstore.New(store.Namespace(name))
	case "noop":
		return noop.New(store.Namespace(name))
	}
	return nil, checkApp(name)
}

// openApp connects to the embedder's application, or without one to the named
// built-in.
func openApp(ctx context.Context, name string, embedded abci.Application, store *datastore.Store) (executor.Conns, error) {
	previous, err := previousApp(ctx, store)
	switch {
	case err != nil:
		return executor.Conns{}, err
	case embedded != nil && previous != "":
		return executor.Conns{}, fmt.Errorf("this home's chain runs the built-in application %s, and cannot change to another", previous)
	case embedded != nil:
		return executor.Local(embedded), nil
	case previous != "" && previous != name:
		return executor.Conns{}, fmt.Errorf("this home's chain runs the application %s, not %s: "+
			"start it with --app %[1]s, or set app in config.toml", previous, name)
	}
	app, err := openBuiltIn(name, store)
	if err != nil {
		return executor.Conns{}, err
	}
	return executor.Concurrent(app), nil
}

// previousApp names the built-in application that has executed blocks in store,
// if one has.
func previousApp(ctx context.Context, store *datastore.Store) (string, error) {
	for _, name := range builtInApps() {
		app, err := openBuiltIn(name, store)
		if err != nil {
			return "", err
		}
		info, err := app.Info(ctx, &abci.RequestInfo{})
		if err != nil {
			return "", err
		}
		if info.LastBlockHeight > 0 {
			return name, nil
		}
	}
	return "", nil
}
