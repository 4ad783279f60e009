package main

import (
	"encoding/json"
	"errors"
	"io"

	"cosmossdk.io/log"
	"cosmossdk.io/x/tx/signing"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	nodeservice "github.com/cosmos/cosmos-sdk/client/grpc/node"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/codec/address"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/std"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	"github.com/cosmos/gogoproto/proto"
)

type app struct {
	*baseapp.BaseApp
	keepers
	codec    codec.Codec
	amino    *codec.LegacyAmino
	txConfig client.TxConfig
	modules  *module.Manager
	basics   module.BasicManager
}

// openApp is the server's AppCreator, which has no way to fail but to panic.
func openApp(logger log.Logger, db dbm.DB, trace io.Writer, options servertypes.AppOptions) servertypes.Application {
	a, err := newApp(logger, db, readUpgradeSettings(options), server.DefaultBaseappOptions(options)...)
	if err == nil {
		a.SetCommitMultiStoreTracer(trace)
		err = a.LoadLatestVersion()
	}
	if err != nil {
		panic(err)
	}
	return a
}

// exportApp is the server's AppExporter. Height -1 is the latest.
func exportApp(logger log.Logger, db dbm.DB, _ io.Writer, height int64, forZeroHeight bool, _ []string,
	_ servertypes.AppOptions, modules []string,
) (servertypes.ExportedApp, error) {
	if forZeroHeight {
		return servertypes.ExportedApp{}, errors.New("sdkchain cannot export for height zero")
	}
	a, err := newApp(logger, db, upgradeSettings{})
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	if height < 0 {
		err = a.LoadLatestVersion()
	} else {
		err = a.LoadVersion(height)
	}
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	ctx := a.NewContextLegacy(true, cmtproto.Header{Height: a.LastBlockHeight()})
	exported := servertypes.ExportedApp{Height: a.LastBlockHeight() + 1, ConsensusParams: a.GetConsensusParams(ctx)}
	state, err := a.modules.ExportGenesisForModules(ctx, a.codec, modules)
	if err != nil {
		return exported, err
	}
	if exported.AppState, err = json.Marshal(state); err != nil {
		return exported, err
	}
	exported.Validators, err = staking.WriteValidators(ctx, a.stakes)
	return exported, err
}

// newBlankApp has no state. Commands take their codecs and modules from it.
func newBlankApp() (*app, error) {
	return newApp(log.NewNopLogger(), dbm.NewMemDB(), upgradeSettings{})
}

func newApp(logger log.Logger, db dbm.DB, plans upgradeSettings, options ...func(*baseapp.BaseApp)) (*app, error) {
	registry, err := codectypes.NewInterfaceRegistryWithOptions(codectypes.InterfaceRegistryOptions{
		ProtoFiles: proto.HybridResolver,
		SigningOptions: signing.Options{
			AddressCodec:          address.NewBech32Codec(sdk.Bech32PrefixAccAddr),
			ValidatorAddressCodec: address.NewBech32Codec(sdk.Bech32PrefixValAddr),
		},
	})
	if err != nil {
		return nil, err
	}
	a := &app{codec: codec.NewProtoCodec(registry), amino: codec.NewLegacyAmino()}
	a.txConfig = authtx.NewTxConfig(a.codec, authtx.DefaultSignModes)
	a.BaseApp = baseapp.NewBaseApp(name, logger, db, a.txConfig.TxDecoder(), options...)
	a.SetInterfaceRegistry(registry)
	a.SetTxEncoder(a.txConfig.TxEncoder())

	a.addModules(plans)
	a.basics = module.NewBasicManagerFromManager(a.modules, map[string]module.AppModuleBasic{
		genutiltypes.ModuleName: genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
	})
	std.RegisterInterfaces(registry)
	std.RegisterLegacyAminoCodec(a.amino)
	a.basics.RegisterInterfaces(registry)
	a.basics.RegisterLegacyAminoCodec(a.amino)

	checks, err := ante.NewAnteHandler(ante.HandlerOptions{AccountKeeper: a.accounts, BankKeeper: a.balances, SignModeHandler: a.txConfig.SignModeHandler()})
	a.SetAnteHandler(checks)
	a.SetInitChainer(a.initChain)
	a.SetPreBlocker(func(ctx sdk.Context, _ *abci.RequestFinalizeBlock) (*sdk.ResponsePreBlock, error) {
		return a.modules.PreBlock(ctx)
	})
	a.SetBeginBlocker(a.modules.BeginBlock)
	a.SetEndBlocker(a.modules.EndBlock)
	a.extendVotes()
	a.handleUpgrade()
	return a, errors.Join(err, a.modules.RegisterServices(module.NewConfigurator(a.codec, a.MsgServiceRouter(), a.GRPCQueryRouter())))
}

func (a *app) initChain(ctx sdk.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	var state map[string]json.RawMessage
	if err := json.Unmarshal(req.AppStateBytes, &state); err != nil {
		return nil, err
	}
	// A store that stays empty fails every query, and x/upgrade's would.
	if err := a.upgrades.SetModuleVersionMap(ctx, a.modules.GetVersionMap()); err != nil {
		return nil, err
	}
	return a.modules.InitGenesis(ctx, a.codec, state)
}

func (a *app) RegisterAPIRoutes(s *api.Server, _ serverconfig.APIConfig) {
	authtx.RegisterGRPCGatewayRoutes(s.ClientCtx, s.GRPCGatewayRouter)
	cmtservice.RegisterGRPCGatewayRoutes(s.ClientCtx, s.GRPCGatewayRouter)
	nodeservice.RegisterGRPCGatewayRoutes(s.ClientCtx, s.GRPCGatewayRouter)
	a.basics.RegisterGRPCGatewayRoutes(s.ClientCtx, s.GRPCGatewayRouter)
}

func (a *app) RegisterTxService(ctx client.Context) {
	authtx.RegisterTxService(a.GRPCQueryRouter(), ctx, a.Simulate, a.codec.InterfaceRegistry())
}

func (a *app) RegisterTendermintService(ctx client.Context) {
	cmtservice.RegisterTendermintService(ctx, a.GRPCQueryRouter(), a.codec.InterfaceRegistry(), a.Query)
}

func (a *app) RegisterNodeService(ctx client.Context, cfg serverconfig.Config) {
	nodeservice.RegisterNodeService(ctx, a.GRPCQueryRouter(), cfg)
}
