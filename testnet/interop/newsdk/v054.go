//go:build !v055

package main

import (
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/x/auth"
	authkeeper "github.com/cosmos/cosmos-sdk/x/auth/keeper"
	"github.com/cosmos/cosmos-sdk/x/bank"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
)

var stakingPools = []string{stakingtypes.BondedPoolName, stakingtypes.NotBondedPoolName}

//nolint:staticcheck // the module manager still takes this type
func moneyModules(c codec.Codec, accounts authkeeper.AccountKeeper, balances bankkeeper.Keeper, stakes *stakingkeeper.Keeper) []module.AppModule {
	return []module.AppModule{
		auth.NewAppModule(c, accounts, nil, nil),
		bank.NewAppModule(c, balances, accounts, nil),
		staking.NewAppModule(c, stakes, accounts, balances, nil),
	}
}
