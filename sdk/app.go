package sdk

import (
	"reflect"

	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
)

// An AppCreator has a parameter for traces in v0.53 and not after, so only reflection can
// call or write one for every version.

// create calls newApp, with no traces.
func create(newApp servertypes.AppCreator, svr *server.Context, db dbm.DB) servertypes.Application {
	creator := reflect.ValueOf(newApp)
	args := []reflect.Value{reflect.ValueOf(svr.Logger), reflect.ValueOf(db)}
	if creator.Type().NumIn() > 3 {
		args = append(args, reflect.Zero(creator.Type().In(2)))
	}
	return creator.Call(append(args, reflect.ValueOf(svr.Viper)))[0].Interface().(servertypes.Application)
}

// decorated is newApp with its result passed through decorate.
func decorated(newApp servertypes.AppCreator, decorate func(servertypes.Application) servertypes.Application) servertypes.AppCreator {
	creator := reflect.ValueOf(newApp)
	return reflect.MakeFunc(creator.Type(), func(args []reflect.Value) []reflect.Value {
		app := decorate(creator.Call(args)[0].Interface().(servertypes.Application))
		return []reflect.Value{reflect.ValueOf(&app).Elem()}
	}).Interface().(servertypes.AppCreator)
}

// withClient is an application whose services ask the node through a client of our choosing.
type withClient struct {
	servertypes.Application
	client client.CometRPC
}

func (a withClient) RegisterTxService(ctx client.Context) {
	a.Application.RegisterTxService(ctx.WithClient(a.client))
}

func (a withClient) RegisterTendermintService(ctx client.Context) {
	a.Application.RegisterTendermintService(ctx.WithClient(a.client))
}

func (a withClient) RegisterNodeService(ctx client.Context, cfg serverconfig.Config) {
	a.Application.RegisterNodeService(ctx.WithClient(a.client), cfg)
}

func (a withClient) RegisterAPIRoutes(s *api.Server, cfg serverconfig.APIConfig) {
	s.ClientCtx = s.ClientCtx.WithClient(a.client)
	a.Application.RegisterAPIRoutes(s, cfg)
}
