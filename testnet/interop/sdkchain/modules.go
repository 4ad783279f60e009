package main

import (
	"cosmossdk.io/core/store"
	storetypes "cosmossdk.io/store/types"
	"cosmossdk.io/x/upgrade"
	upgradekeeper "cosmossdk.io/x/upgrade/keeper"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/codec/address"
	"github.com/cosmos/cosmos-sdk/runtime"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/bank"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	consensuskeeper "github.com/cosmos/cosmos-sdk/x/consensus/keeper"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	"github.com/cosmos/cosmos-sdk/x/gov"
	govkeeper "github.com/cosmos/cosmos-sdk/x/gov/keeper"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	"github.com/cosmos/cosmos-sdk/x/slashing"
	slashingkeeper "github.com/cosmos/cosmos-sdk/x/slashing/keeper"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/ibc-go/v10/modules/apps/transfer"
	transferkeeper "github.com/cosmos/ibc-go/v10/modules/apps/transfer/keeper"
	transfertypes "github.com/cosmos/ibc-go/v10/modules/apps/transfer/types"
	ibc "github.com/cosmos/ibc-go/v10/modules/core"
	porttypes "github.com/cosmos/ibc-go/v10/modules/core/05-port/types"
	ibcexported "github.com/cosmos/ibc-go/v10/modules/core/exported"
	ibckeeper "github.com/cosmos/ibc-go/v10/modules/core/keeper"
	ibctm "github.com/cosmos/ibc-go/v10/modules/light-clients/07-tendermint"
)

// keepers are those that the application calls itself.
type keepers struct {
	accounts authkeeper.AccountKeeper
	balances bankkeeper.BaseKeeper
	stakes   *stakingkeeper.Keeper
	upgrades *upgradekeeper.Keeper
}

// addModules makes each module, with its store and its keeper.
func (a *app) addModules(plans upgradeSettings) {
	mount := func(name string) store.KVStoreService {
		key := storetypes.NewKVStoreKey(name)
		a.MountStores(key)
		return runtime.NewKVStoreService(key)
	}
	addresses := a.txConfig.SigningContext()
	authority := authtypes.NewModuleAddress(govtypes.ModuleName).String()
	permissions := map[string][]string{
		authtypes.FeeCollectorName:     nil,
		stakingtypes.BondedPoolName:    {authtypes.Burner, authtypes.Staking},
		stakingtypes.NotBondedPoolName: {authtypes.Burner, authtypes.Staking},
		govtypes.ModuleName:            {authtypes.Burner},
		transfertypes.ModuleName:       {authtypes.Minter, authtypes.Burner},
	}

	a.SetParamStore(consensuskeeper.NewKeeper(a.codec, mount(consensustypes.StoreKey), authority, runtime.EventService{}).ParamsStore)
	a.accounts = authkeeper.NewAccountKeeper(a.codec, mount(authtypes.StoreKey),
		authtypes.ProtoBaseAccount, permissions, addresses.AddressCodec(), sdk.Bech32MainPrefix, authority)
	a.balances = bankkeeper.NewBaseKeeper(a.codec, mount(banktypes.StoreKey), a.accounts, nil, authority, a.Logger())
	a.stakes = stakingkeeper.NewKeeper(a.codec, mount(stakingtypes.StoreKey),
		a.accounts, a.balances, authority, addresses.ValidatorAddressCodec(), address.NewBech32Codec(sdk.Bech32PrefixConsAddr))
	penalties := slashingkeeper.NewKeeper(a.codec, a.amino, mount(slashingtypes.StoreKey), a.stakes, authority)
	a.stakes.SetHooks(penalties.Hooks())
	proposals := govkeeper.NewKeeper(a.codec, mount(govtypes.StoreKey),
		a.accounts, a.balances, a.stakes, nil, a.MsgServiceRouter(), govtypes.DefaultConfig(), authority)
	a.upgrades = upgradekeeper.NewKeeper(plans.skipped, mount(upgradetypes.StoreKey), a.codec, plans.home, a.BaseApp, authority)

	core := ibckeeper.NewKeeper(a.codec, mount(ibcexported.StoreKey), nil, a.upgrades, authority)
	transfers := transferkeeper.NewKeeper(a.codec, mount(transfertypes.StoreKey), nil,
		core.ChannelKeeper, core.ChannelKeeper, a.MsgServiceRouter(), a.accounts, a.balances, authority)
	core.SetRouter(porttypes.NewRouter().AddRoute(transfertypes.ModuleName, transfer.NewIBCModule(transfers)))
	lightClients := ibctm.NewLightClientModule(a.codec, core.ClientKeeper.GetStoreProvider())
	core.ClientKeeper.AddRoute(ibctm.ModuleName, &lightClients)

	// Modules run in this order, in the genesis and in each block.
	a.modules = module.NewManager(
		upgrade.NewAppModule(a.upgrades, addresses.AddressCodec()),
		auth.NewAppModule(a.codec, a.accounts, nil, nil),
		bank.NewAppModule(a.codec, a.balances, a.accounts, nil),
		gov.NewAppModule(a.codec, proposals, a.accounts, a.balances, nil),
		staking.NewAppModule(a.codec, a.stakes, a.accounts, a.balances, nil),
		slashing.NewAppModule(a.codec, penalties, a.accounts, a.balances, a.stakes, nil, a.codec.InterfaceRegistry()),
		ibc.NewAppModule(core),
		ibctm.NewAppModule(lightClients),
		transfer.NewAppModule(transfers),
		genutil.NewAppModule(a.accounts, a.stakes, a, a.txConfig),
	)
}
