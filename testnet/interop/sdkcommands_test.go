package interop

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

const cometSignState = "data/priv_validator_state.json"

// haltAt runs the node until the application refuses the block at that height.
func (h sdkHome) haltAt(height int64, flags ...string) {
	h.t.Helper()
	h.launch(append(flags, "--halt-height", fmt.Sprint(height))...)
	require.Zero(h.t, h.awaitExit())
}

type exportedGenesis struct {
	InitialHeight int64 `json:"initial_height"`
}

// appHeight is that of the last block that a stopped application has committed.
func (h sdkHome) appHeight() int64 {
	h.t.Helper()
	h.cli("export", "--output-document", h.path("exported.json"))
	return decode[exportedGenesis](h.t, h.read("exported.json")).InitialHeight - 1
}

func (h sdkHome) signedHeight() int64 {
	h.t.Helper()
	return decode[struct {
		Height int64 `json:"height,string"`
	}](h.t, h.read(cometSignState)).Height
}

// forgetTheChain leaves only the keys, the settings and what was signed.
func (h sdkHome) forgetTheChain() {
	h.t.Helper()
	h.cli("comet", "reset-state")
	require.NoError(h.t, os.RemoveAll(h.path("data/application.db")))
}

// requireSilence starts the only validator, which must tell why it cannot sign the first block.
func (h sdkHome) requireSilence(engine, reason string) {
	h.t.Helper()
	h.launch("--engine", engine)
	h.awaitOutput(reason)
	require.Zero(h.t, h.height())
	h.stop()
}

func TestSDKHaltRollbackAndExport(t *testing.T) {
	t.Parallel()
	h := newSDKHome(t, sdkchain)
	require.Contains(t, h.refusal("rollback"), "nothing to roll back")
	h.launch()
	bob := h.awaitBob()
	h.send("tx", "bank", "send", "alice", bob, "1000stake")
	require.Contains(t, h.refusal("rollback"), "is a node running there?")
	h.stop()

	last := h.appHeight()
	h.haltAt(last + 3)
	require.Equal(t, last+2, h.appHeight())
	// The block at the halt height is decided and not executed, which counts as rolled back.
	require.Contains(t, h.cli("rollback"), fmt.Sprintf("height %d and", last+2))

	last = h.runToExecuted(last + 4)
	require.Contains(t, h.refusal("rollback", "--hard"), "decided it alone")
	require.Equal(t, last, h.appHeight())
	require.Contains(t, h.cli("rollback"), fmt.Sprintf("height %d and", last-1))
	require.Equal(t, last-1, h.appHeight())
	require.Contains(t, h.cli("module-hash-by-height", fmt.Sprint(last-1)), "bank")
	h.runTo(last + 1)

	next := h.appHeight() + 1
	h.write("config/genesis.json", h.read("exported.json"))
	h.cli("comet", "unsafe-reset-all")
	h.launch()
	require.Equal(t, next, h.block(next).Block.Height)
	require.Equal(t, "1000", h.balance(bob))
}

// runToExecuted stops the node at a moment when it has executed its last block, and returns that height.
func (h sdkHome) runToExecuted(height int64) int64 {
	h.t.Helper()
	h.runTo(height)
	// A start executes any block that is left over, and without its key the node makes no other.
	require.NoError(h.t, os.Rename(keyFile(h.home), h.path("key")))
	height = h.runTo(height)
	require.NoError(h.t, os.Rename(h.path("key"), keyFile(h.home)))
	return height
}

func TestSDKEnginesRefuseEachOthersBlocks(t *testing.T) {
	t.Parallel()
	h := newSDKHome(t, sdkchain)
	h.launch("--engine", "cometbft")
	require.Equal(t, "cometbft", h.engine())
	h.awaitHeight(3)
	require.Contains(t, h.refusal(h.startArgs()...), "is a node running there?")
	require.Contains(t, h.refusal("comet", "unsafe-reset-all"), "in use")
	h.stop()

	signed := h.read(cometSignState)
	for _, args := range [][]string{h.startArgs(), {"rollback"}} {
		require.Regexp(t, "has CometBFT's blocks up to height .* pass --engine cometbft", h.refusal(args...))
	}
	require.NoDirExists(t, h.path("data/store"))
	require.Equal(t, signed, h.read(cometSignState))
	require.Contains(t, h.cli("rollback", "--engine", "cometbft"), "Rolled back")

	// A key in app.toml chooses the engine too, and Rowcast's settings are nothing to CometBFT.
	settings := h.read("config/app.toml")
	h.write("config/app.toml", "engine = \"cometbft\"\n"+settings)
	h.write("config/rowcast.toml", "not toml")
	h.launch()
	require.Equal(t, "cometbft", h.engine())
	h.stop()
	h.write("config/app.toml", settings)
	require.NoError(t, os.Remove(h.path("config/rowcast.toml")))

	h.cli("comet", "unsafe-reset-all")
	last := h.runTo(3)
	genesis := h.read("config/genesis.json")
	for _, args := range [][]string{h.startArgs(), {"rollback"}} {
		require.Regexp(t, "has Rowcast's blocks up to height .* pass --engine rowcast", h.refusal(append(args, "--engine", "cometbft")...))
	}
	require.Contains(t, h.refusal("comet", "bootstrap-state"), "cannot start from a snapshot")
	require.Contains(t, h.refusal("comet", "bootstrap-state", "--engine", "cometbft"), "only on CometBFT's data")
	require.Contains(t, h.refusal("in-place-testnet", "other", "nobody", "--skip-confirmation"), "only on CometBFT's data")
	require.NoDirExists(t, h.path("data/blockstore.db"))
	require.Equal(t, genesis, h.read("config/genesis.json"))
	h.runTo(last + 2)
}

func TestSDKEnginesNeverSignBelowEachOther(t *testing.T) {
	t.Parallel()
	const rowcastsReason, cometBFTsReason = "not signing", "height regression"

	t.Run("after CometBFT", func(t *testing.T) {
		t.Parallel()
		h := newSDKHome(t, sdkchain)
		h.runTo(3, "--engine", "cometbft")
		h.forgetTheChain()
		h.requireSilence("rowcast", rowcastsReason)
		h.requireSilence("cometbft", cometBFTsReason)
	})
	t.Run("after Rowcast is killed", func(t *testing.T) {
		t.Parallel()
		h := newSDKHome(t, sdkchain)
		h.edit("config/config.toml", `db_dir = "data"`, `db_dir = "blocks"`)
		h.launch()
		reached := h.awaitHeight(3)
		h.kill()
		require.DirExists(t, h.path("blocks/store"))
		h.forgetTheChain()
		h.requireSilence("cometbft", cometBFTsReason)
		require.InDelta(t, reached+500, h.signedHeight(), 500)
		h.requireSilence("rowcast", rowcastsReason)
	})
	t.Run("after a reset with the sign state put back", func(t *testing.T) {
		t.Parallel()
		h := newSDKHome(t, sdkchain)
		h.launch()
		h.awaitHeight(3)
		for _, reset := range []string{"reset-state", "unsafe-reset-all"} {
			require.Contains(t, h.refusal("comet", reset), "in use")
		}
		h.awaitHeight(h.height() + 1)
		h.stop()
		backup := h.read(cometSignState)
		h.write("data/peers", "\n")
		require.Contains(t, h.cli("comet", "unsafe-reset-all", "--keep-addr-book"), "forgotten what it signed")
		require.Equal(t, "\n", h.read("data/peers"))
		h.write(cometSignState, backup)
		h.requireSilence("rowcast", rowcastsReason)
		h.requireSilence("cometbft", cometBFTsReason)

		h.cli("comet", "unsafe-reset-all")
		require.NoFileExists(t, h.path("data/peers"))
		h.runTo(2)
	})
}
