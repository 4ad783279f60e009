package interop

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCosmJS(t *testing.T) {
	t.Parallel()
	require.DirExists(t, "cosmjs/node_modules", "`make interop` installs CosmJS")
	n := startAlone(t)
	// CosmJS reconnects a WebSocket even after disconnect(), which would keep Node alive.
	report := run(t, []string{"RPC_ADDRESS=" + n.rpcAddr}, "node", "--test-force-exit", "--test-reporter=tap", "cosmjs/client.test.js")
	require.Regexp(t, `(?m)^# pass [1-9]`, report)
}
