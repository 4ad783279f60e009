package main

import (
	"context"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/spf13/cast"
)

// knownPlan names the x/upgrade plan that this build can apply, if any. It is
// set with -ldflags=-X=main.knownPlan=NAME.
var knownPlan string

// upgradeSettings are what a node's operator tells x/upgrade.
type upgradeSettings struct {
	home    string         // upgrade-info.json goes in its data folder
	skipped map[int64]bool // heights whose plans are dropped
}

func readUpgradeSettings(options servertypes.AppOptions) upgradeSettings {
	settings := upgradeSettings{home: cast.ToString(options.Get(flags.FlagHome)), skipped: map[int64]bool{}}
	for _, height := range cast.ToIntSlice(options.Get(server.FlagUnsafeSkipUpgrades)) {
		settings.skipped[int64(height)] = true
	}
	return settings
}

// handleUpgrade has the plan rename the staking token, which is a change of
// state that a query can see.
func (a *app) handleUpgrade() {
	if knownPlan == "" {
		return
	}
	a.upgrades.SetUpgradeHandler(knownPlan, func(ctx context.Context, plan upgradetypes.Plan, versions module.VersionMap) (module.VersionMap, error) {
		denom, err := a.stakes.BondDenom(ctx)
		if err != nil {
			return nil, err
		}
		a.balances.SetDenomMetaData(ctx, banktypes.Metadata{Base: denom, Name: "stake of " + plan.Name})
		return versions, nil
	})
}
