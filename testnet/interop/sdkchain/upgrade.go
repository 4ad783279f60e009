package main

import (
	"context"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
)

// knownPlan names the x/upgrade plan that this build can apply, if any. It is
// set with -ldflags=-X=main.knownPlan=NAME.
var knownPlan string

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
