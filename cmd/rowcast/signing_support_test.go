package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cometbft/cometbft/privval"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// succeed runs a command, and returns its output.
func succeed(t *testing.T, args ...string) string {
	t.Helper()
	p := proctest.Start(t, nil, args...)
	p.Succeed()
	return p.Output()
}

func dirOf(n *proctest.Node) home.Dir { return home.At(n.Home) }

func dataOf(n *proctest.Node) string { return filepath.Join(n.Home, "data") }

func emptyHome(t *testing.T) *proctest.Node {
	n := proctest.Adopt(t, filepath.Join(t.TempDir(), "home"))
	must(t, os.MkdirAll(filepath.Dir(dirOf(n).Config()), 0o700))
	return n
}

// cometHome has only a key that CometBFT made.
func cometHome(t *testing.T) (*proctest.Node, *privval.FilePV) {
	n := emptyHome(t)
	key := privval.GenFilePV(dirOf(n).ValidatorKey(), filepath.Join(dataOf(n), "priv_validator_state.json"))
	key.Key.Save()
	return n, key
}

func writeGenesis(t *testing.T, path string, validators ...*proctest.Node) {
	var keys []chain.PubKey
	for _, n := range validators {
		keys = append(keys, validatorKey(t, n))
	}
	must(t, home.CreateGenesis(path, keys...))
}

// copyFiles writes over the files that exist, in place.
func copyFiles(t *testing.T, from, to string) {
	t.Helper()
	if out, err := exec.Command("cp", "-a", from, to).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func signalAll(nodes []*proctest.Node, signal os.Signal) {
	for _, n := range nodes {
		n.Signal(signal)
	}
}

// lastSigned is the last height in the node's sign state, or 0 if it has none.
func lastSigned(t *testing.T, n *proctest.Node) int64 {
	t.Helper()
	genesis, _, err := home.ReadGenesis(dirOf(n).Genesis())
	must(t, err)
	record, err := signer.Inspect(vfs.Default, dirOf(n).SignState(), validatorKey(t, n), genesis.ChainID, signer.Findings{})
	if !errors.Is(err, fs.ErrNotExist) {
		must(t, err)
	}
	return record.Signed
}

// startSilent starts the node, which must sign at no new height before its log has the pattern.
func startSilent(t *testing.T, n *proctest.Node, pattern string) {
	t.Helper()
	before := lastSigned(t, n)
	n.Start()
	n.Await("says why it does not sign", func(context.Context) error {
		hasSaid := regexp.MustCompile(pattern).MatchString(n.Output())
		if now := lastSigned(t, n); now != before {
			t.Fatalf("it has signed at height %d", now)
		}
		if !hasSaid {
			return errors.New("its log lacks " + pattern)
		}
		return nil
	})
}

// obey runs the last command that the output names.
func obey(t *testing.T, output string) string {
	t.Helper()
	return succeed(t, strings.Fields(firstMatch(t, "(?s).*`rowcast (allow-signing [^`]*)`", output))...)
}

// expectNoEvidence gives each validator a turn to propose, and then reads the whole chain.
func expectNoEvidence(t *testing.T, n *proctest.Node) {
	t.Helper()
	for height := range n.AwaitHeight(n.AwaitHeight(0) + 4) {
		result, err := n.RPC.Block(t.Context(), height+1)
		if must(t, err); len(result.Block.Evidence.Evidence) > 0 {
			t.Fatalf("block %d has %v", height+1, result.Block.Evidence.Evidence)
		}
	}
}

func expectCalm(t *testing.T, n *proctest.Node) {
	t.Helper()
	if line := regexp.MustCompile(`level=(WARN|ERROR).*sign.*`).FindString(n.Output()); line != "" {
		t.Errorf("%s logged %s", n.Name, line)
	}
}
