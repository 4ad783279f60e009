package interop

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

var newSDKs = flag.Bool("newsdk", false, "also test Cosmos SDK v0.54 and v0.55, each of which takes minutes to build")

func onEachNewSDK(t *testing.T, test func(*testing.T, program)) {
	if !*newSDKs {
		t.Skip("needs -newsdk; run `make interop-newsdk`")
	}
	t.Run("v0.54", func(t *testing.T) { test(t, sdk54) })
	t.Run("v0.55", func(t *testing.T) { test(t, sdk55) })
}

// raw returns the text of an RPC's answer, of which this module's CometBFT would drop the authority.
func (n *node) raw(route string) string {
	n.t.Helper()
	resp, err := http.Get(n.url() + route)
	require.NoError(n.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(n.t, err)
	require.Equal(n.t, http.StatusOK, resp.StatusCode, "%s", text)
	return string(text)
}

func authorityJSON(address string) string { return `"authority":{"authority":"` + address + `"}` }

// onEachConnection runs the home's chain from its genesis in process, and then over each kind of connection.
func (h sdkHome) onEachConnection(test func(how string)) {
	h.launch()
	h.awaitHeight(1)
	test("in process")
	h.stop()
	for _, scheme := range []string{"tcp", "grpc"} {
		h.cli("comet", "unsafe-reset-all")
		key := h.read("config/priv_validator_key.json")
		h.home = h.t.TempDir()
		require.NoError(h.t, os.Mkdir(h.home+"/config", 0o700))
		h.separate()
		h.start(scheme)
		test(scheme)
		h.stop()
		h.app.interrupt()
		h.run("verify")
		h.write("config/priv_validator_key.json", key)
	}
}

// The authority is part of the application's state, even when it is empty.
func TestNewSDKHasCometBFTsAppHashAndCommitsATransfer(t *testing.T) {
	onEachNewSDK(t, func(t *testing.T, chain program) {
		h := newSDKHome(t, chain)
		h.launch("--engine", "cometbft")
		want := h.block(2).Block.AppHash
		h.stop()
		h.cli("comet", "unsafe-reset-all")

		bob := h.account("bob", "acc")
		h.onEachConnection(func(how string) {
			require.Equal(t, "rowcast", h.engine(), how)
			require.Equal(t, want, h.block(2).Block.AppHash, how)
			transfer := h.send("tx", "bank", "send", "alice", bob, "1000stake")
			require.Equal(t, "1000", h.balance(bob), how)
			require.Contains(t, h.get("/cosmos/tx/v1beta1/txs/"+transfer.Hash), bob, how)
		})
	})
}

func TestNewSDKHandsOverItsAuthority(t *testing.T) {
	onEachNewSDK(t, func(t *testing.T, chain program) {
		h := newSDKHome(t, chain)
		alice, bob := h.account("alice", "acc"), h.account("bob", "acc")
		h.edit("config/genesis.json", `"authority": ""`, `"authority": "`+alice+`"`)
		h.onEachConnection(func(how string) {
			// Only the authority may send this.
			at := h.send("tx", "set-authority", bob, "--from", "alice").Height
			for route, want := range map[string]string{
				"/genesis": alice,
				fmt.Sprint("/consensus_params?height=", at):   alice,
				fmt.Sprint("/block_results?height=", at):      bob,
				fmt.Sprint("/consensus_params?height=", at+1): bob,
			} {
				require.Contains(t, h.raw(route), authorityJSON(want), "%s: %s", how, route)
			}
		})
	})
}

func TestNewSDKRollsBackAndKeepsItsTelemetry(t *testing.T) {
	onEachNewSDK(t, func(t *testing.T, chain program) {
		h := newSDKHome(t, chain)
		h.write("config/otel.yaml", "file_format: \"1.0\"\nlogger_provider:\n  processors:\n    - simple:\n        exporter:\n          console: {}\n")
		last := h.runToExecuted(3)
		require.Regexp(t, `"Value": ?"rowcast"`, h.output())
		require.Contains(t, h.cli("rollback"), fmt.Sprintf("height %d and", last-1))
		h.runTo(last + 2)
	})
}
