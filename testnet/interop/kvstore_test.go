package interop

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// endpoint is where an application listens, in CometBFT's terms and in Rowcast's.
type endpoint struct {
	protocol, listen string
	dial             string
}

func newEndpoint(t *testing.T, scheme string) endpoint {
	t.Helper()
	if scheme == "unix" {
		dir, err := os.MkdirTemp("", "abci") //nolint:usetesting // a socket's path must be short
		require.NoError(t, err)
		t.Cleanup(func() { os.RemoveAll(dir) })
		addr := "unix://" + filepath.Join(dir, "app.sock")
		return endpoint{"socket", addr, addr}
	}
	addr := loopback(freePort(t))
	return endpoint{map[string]string{"tcp": "socket", "grpc": "grpc"}[scheme], "tcp://" + addr, scheme + "://" + addr}
}

func TestABCICLIKVStore(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"tcp", "unix", "grpc"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			n, at, state := newNode(t), newEndpoint(t, scheme), t.TempDir()
			startApp := func(dir string) *process {
				return start(t, nil, abciCLI(t), "kvstore", "--abci", at.protocol, "--address", at.listen, "--persist", dir)
			}
			join(t, newGenesis(n), n)
			n.start("--app", at.dial)
			n.awaitOutput("waiting for the application")
			app := startApp(state)
			n.awaitHeight(1)

			n.commit("name=ada")
			require.Equal(t, "ada", n.value("name"))
			refusal, err := n.rpc.BroadcastTxSync(bounded(t), types.Tx(malformedTx))
			require.NoError(t, err)
			require.Equal(t, kvstore.CodeTypeInvalidTxFormat, refusal.Code)
			requireMatches(n, "app.index_key = 'index is working'", 1)
			requireMatches(n, "app.noindex_key = 'index is working'", 0)

			// The application takes one unit of power for a double vote.
			_, err = n.rpc.BroadcastEvidence(bounded(t), doubleVote(t, n, 1))
			require.NoError(t, err)
			punished := n.awaitBlock("the evidence", 1, hasEvidence).Height
			n.requireUpdate(punished, powers{n.address(): 10}, powers{n.address(): 9})
			n.requireUpdate(n.commit(n.powerTx(20)), powers{n.address(): 9}, powers{n.address(): 20})

			// The node goes on with the application's state, and with none, which it replays.
			for _, next := range []struct{ dir, tx string }{{state, "kept=1"}, {t.TempDir(), "replayed=1"}} {
				app.interrupt()
				require.Equal(t, 1, n.awaitExit())
				require.Contains(t, n.output(), at.dial+": ")
				app = startApp(next.dir)
				n.start("--app", at.dial)
				n.awaitHeight(1)
				n.commit(next.tx)
				require.Equal(t, "ada", n.value("name"))
			}
			require.Equal(t, "1", n.value("kept"))
			require.Zero(t, n.interrupt())
		})
	}
}

func requireMatches(n *node, query string, count int) {
	n.t.Helper()
	result, err := n.rpc.TxSearch(bounded(n.t), query, false, nil, nil, "")
	require.NoError(n.t, err)
	require.Equal(n.t, count, result.TotalCount, query)
}
