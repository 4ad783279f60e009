package interop

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// planName is the x/upgrade plan that upgradedSDKChain can apply, and sdkchain cannot.
const planName = "v2"

// quickGovernance lets one validator of four pass a proposal in a second.
var quickGovernance = genesisValues{
	"app_state.gov.params.voting_period":           "1s",
	"app_state.gov.params.expedited_voting_period": "0.5s",
	"app_state.gov.params.quorum":                  "0.2",
}

type upgradePlan struct {
	Name   string
	Height int64
}

// planUpgrade passes the chain's first proposal, which needs quickGovernance.
func (n *sdkNetwork) planUpgrade() upgradePlan {
	n.t.Helper()
	const lead = 40 // blocks in which to send the proposal and count its votes
	first := n.first()
	alice := first.account("alice", "acc")
	type module struct {
		Account struct {
			Base struct{ Address string } `json:"base_account"`
		}
	}
	gov := decode[module](n.t, first.get("/cosmos/auth/v1beta1/module_accounts/gov")).Account.Base.Address

	plan := upgradePlan{planName, first.height() + lead}
	// With the vote in the same transaction, the voting period cannot end before it.
	first.sendMessages(fmt.Sprintf(`{
		"@type": "/cosmos.gov.v1.MsgSubmitProposal", "proposer": %q, "title": "Upgrade", "summary": "Swap the binaries",
		"initial_deposit": [{"denom": "stake", "amount": "10000000"}],
		"messages": [{"@type": "/cosmos.upgrade.v1beta1.MsgSoftwareUpgrade", "authority": %q, "plan": {"name": %q, "height": "%d"}}]
	}`, alice, gov, plan.Name, plan.Height),
		fmt.Sprintf(`{"@type": "/cosmos.gov.v1.MsgVote", "proposal_id": "1", "voter": %q, "option": "VOTE_OPTION_YES"}`, alice))
	first.awaitHeight(plan.Height - 1)
	require.Contains(n.t, first.get("/cosmos/gov/v1/proposals/1"), "PROPOSAL_STATUS_PASSED")
	return plan
}

// awaitUpgradeNeeded waits for all that Cosmovisor wants before it swaps binaries: the plan
// in upgrade-info.json, and `status` giving its height or more while the process is up.
func (p sdkPeer) awaitUpgradeNeeded(plan upgradePlan) {
	p.t.Helper()
	const file = "data/upgrade-info.json"
	p.await("the plan's height", func(ctx context.Context) error {
		if _, err := os.Stat(p.path(file)); err != nil {
			return err
		}
		output, err := try(ctx, p.appEnv(), p.chain(p.t), "status", "--home", p.home)
		if err != nil {
			return err
		}
		status := decode[struct {
			Sync struct {
				Height int64 `json:"latest_block_height,string"`
			} `json:"sync_info"`
		}](p.t, output)
		if status.Sync.Height < plan.Height {
			return fmt.Errorf("status gives %d, and the plan is for %d", status.Sync.Height, plan.Height)
		}
		return nil
	})
	require.Equal(p.t, plan, decode[upgradePlan](p.t, p.read(file)))
}

// terminate stops the process as Cosmovisor does when it is given a grace period. Without one it kills.
func (p sdkPeer) terminate() {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	require.Zero(p.t, p.awaitExit())
}

func (p sdkPeer) launchUpgraded() {
	p.t.Helper()
	p.chain = upgradedSDKChain
	p.launch()
}

// rollBack returns the height that a stopped node is left at, whose app hash must be the chain's.
func (n *sdkNetwork) rollBack(p sdkPeer, flags ...string) (height int64) {
	n.t.Helper()
	var appHash string
	output := p.cli(append([]string{"rollback", "--log_level", "error"}, flags...)...)
	_, err := fmt.Sscanf(output, "Rolled back state to height %d and hash %s", &height, &appHash)
	require.NoError(n.t, err, output)
	require.Equal(n.t, n.first().block(height+1).Block.AppHash.String(), appHash)
	return height
}

func TestSDKValidatorsPassAnUpgradeAndARollback(t *testing.T) {
	t.Parallel()
	upgradedSDKChain(t) // built before anything waits for it
	n := newSDKNetwork(t, chainID, 4, quickGovernance)
	n.start("rowcast")
	n.awaitWork(n.validators...)
	plan := n.planUpgrade()

	// Each swaps as soon as it may, whatever the others are doing.
	prompt, straggler := n.validators[:3], n.validators[3]
	for i, v := range prompt {
		v.awaitUpgradeNeeded(plan)
		if i == 1 {
			v.terminate()
		} else {
			v.kill()
		}
		v.launchUpgraded()
	}
	first := n.first()
	first.awaitHeight(plan.Height + 3)
	straggler.awaitUpgradeNeeded(plan)
	require.Equal(t, plan.Height, straggler.height())
	require.NotContains(t, witnesses(t, first.block(plan.Height+3).Block), straggler.address())

	// Its operator skips the plan, which leaves a state that the chain never had. The new binary alone cannot mend that.
	straggler.kill()
	straggler.launch("--unsafe-skip-upgrades", fmt.Sprint(plan.Height))
	require.NotZero(t, straggler.awaitExit())
	require.Contains(t, straggler.output(), "application state differs")
	straggler.launchUpgraded()
	require.NotZero(t, straggler.awaitExit())
	require.Contains(t, straggler.output(), "application state differs")

	require.Equal(t, plan.Height-1, n.rollBack(straggler))
	straggler.launchUpgraded()
	n.awaitWork(n.validators...)
	for _, v := range n.validators {
		require.JSONEq(t, fmt.Sprintf(`{"height": "%d"}`, plan.Height), v.get("/cosmos/upgrade/v1beta1/applied_plan/"+plan.Name))
		require.Contains(t, v.get("/cosmos/bank/v1beta1/denoms_metadata/stake"), "stake of "+plan.Name)
	}

	// Hard rollbacks go further back, to heights that the validator has signed and must now fetch.
	bob := straggler.account("bob", "acc")
	transfer := straggler.send("tx", "bank", "send", "alice", bob, "1000stake")
	straggler.stop()
	once := n.rollBack(straggler, "--hard")
	require.Equal(t, once-1, n.rollBack(straggler, "--hard"))
	straggler.launchUpgraded()
	n.awaitWork(straggler)
	require.Equal(t, "1000", straggler.balance(bob))
	require.Equal(t, transfer, decode[txResponse](t, straggler.cli("query", "tx", transfer.Hash)))
	n.requireOneChain()
}
