package main

import (
	"encoding/json"
	"errors"

	"cosmossdk.io/log/v2"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	nodeservice "github.com/cosmos/cosmos-sdk/client/grpc/node"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/codec/address"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/std"
	storetypes "github.com/cosmos/cosmos-sdk/store/v2/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/cosmos-sdk/x/consensus"
	consensuskeeper "github.com/cosmos/cosmos-sdk/x/consensus/keeper"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/cosmos-sdk/x/tx/signing"
	"github.com/cosmos/gogoproto/proto"
)

type app struct {
	*baseapp.BaseApp
	codec    codec.Codec
	amino    *codec.LegacyAmino
	txConfig client.TxConfig
	modules  *module.Manager
	basics   module.BasicManager
}

// openApp is the server's AppCreator, which has no way to fail but to panic.
func openApp(logger log.Logger, db dbm.DB, options servertypes.AppOptions) servertypes.Application {
	a, err := newApp(logger, db, server.DefaultBaseappOptions(options)...)
	if err == nil {
		err = a.LoadLatestVersion()
	}
	if err != nil {
		panic(err)
	}
	return a
}

func newApp(logger log.Logger, db dbm.DB, options ...func(*baseapp.BaseApp)) (*app, error) {
	accountCodec, validatorCodec := address.NewBech32Codec(sdk.Bech32PrefixAccAddr), address.NewBech32Codec(sdk.Bech32PrefixValAddr)
	registry, err := codectypes.NewInterfaceRegistryWithOptions(codectypes.InterfaceRegistryOptions{
		ProtoFiles:     proto.HybridResolver,
		SigningOptions: signing.Options{AddressCodec: accountCodec, ValidatorAddressCodec: validatorCodec},
	})
	if err != nil {
		return nil, err
	}
	a := &app{codec: codec.NewProtoCodec(registry), amino: codec.NewLegacyAmino()}
	a.txConfig = authtx.NewTxConfig(a.codec, authtx.DefaultSignModes)
	a.BaseApp = baseapp.NewBaseApp(name, logger, db, a.txConfig.TxDecoder(), options...)
	a.SetInterfaceRegistry(registry)
	a.SetTxEncoder(a.txConfig.TxEncoder())

	stores := storetypes.NewKVStoreKeys(authtypes.StoreKey, banktypes.StoreKey, stakingtypes.StoreKey, consensustypes.StoreKey)
	a.MountKVStores(stores)
	authority := authtypes.NewModuleAddress("gov").String()
	permissions := map[string][]string{authtypes.FeeCollectorName: nil}
	for _, pool := range stakingPools {
		permissions[pool] = []string{authtypes.Burner, authtypes.Staking}
	}
	params := consensuskeeper.NewKeeper(a.codec, runtime.NewKVStoreService(stores[consensustypes.StoreKey]), authority, runtime.EventService{})
	accounts := authkeeper.NewAccountKeeper(a.codec, runtime.NewKVStoreService(stores[authtypes.StoreKey]),
		authtypes.ProtoBaseAccount, permissions, accountCodec, sdk.Bech32MainPrefix, authority)
	balances := bankkeeper.NewBaseKeeper(a.codec, runtime.NewKVStoreService(stores[banktypes.StoreKey]), accounts, nil, authority, logger)
	stakes := stakingkeeper.NewKeeper(a.codec, runtime.NewKVStoreService(stores[stakingtypes.StoreKey]),
		accounts, balances, authority, validatorCodec, address.NewBech32Codec(sdk.Bech32PrefixConsAddr))

	// Modules run in this order, in the genesis and in each block.
	a.modules = module.NewManager(append(moneyModules(a.codec, accounts, balances, stakes),
		genutil.NewAppModule(accounts, stakes, a, a.txConfig),
		consensus.NewAppModule(a.codec, params),
	)...)
	a.basics = module.NewBasicManagerFromManager(a.modules, map[string]module.AppModuleBasic{
		genutiltypes.ModuleName: genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
	})
	std.RegisterInterfaces(registry)
	std.RegisterLegacyAminoCodec(a.amino)
	a.basics.RegisterInterfaces(registry)
	a.basics.RegisterLegacyAminoCodec(a.amino)

	checks, err := ante.NewAnteHandler(ante.HandlerOptions{AccountKeeper: accounts, BankKeeper: balances, SignModeHandler: a.txConfig.SignModeHandler()})
	a.SetAnteHandler(checks)
	a.SetParamStore(params.ParamsStore)
	a.SetInitChainer(a.initChain)
	a.SetBeginBlocker(a.modules.BeginBlock)
	a.SetEndBlocker(a.modules.EndBlock)
	return a, errors.Join(err, a.modules.RegisterServices(module.NewConfigurator(a.codec, a.MsgServiceRouter(), a.GRPCQueryRouter())))
}

func (a *app) initChain(ctx sdk.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	var state map[string]json.RawMessage
	if err := json.Unmarshal(req.AppStateBytes, &state); err != nil {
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
	nodeservice.RegisterNodeService(ctx, a.GRPCQueryRouter(), cfg, a.CommitMultiStore().EarliestVersion)
}
