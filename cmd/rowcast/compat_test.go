package main

import (
	"archive/zip"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// Each home was stopped in the middle of a height, so its log and sign state are in use.
func TestHomeOfEveryReleasedFormatOpensWhole(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/homes/*.zip")
	if must(t, err); len(archives) == 0 {
		t.Fatal("there is no recorded home")
	}
	for _, name := range archives {
		archive, err := zip.OpenReader(name)
		must(t, err)
		dir := t.TempDir()
		must(t, os.CopyFS(dir, archive))
		must(t, archive.Close())

		nodes := []*proctest.Node{proctest.Adopt(t, filepath.Join(dir, "node0")), proctest.Adopt(t, filepath.Join(dir, "node1"))}
		verify := proctest.Start(t, nil, "verify", "--home", nodes[0].Home)
		verify.Succeed()
		firstMatch(t, `(?s)blocks 1 to (\d+), 3 transactions.*ok: [1-9]\d* logged`, verify.Output())

		nodes[0].Start()
		nodes[1].Start("--bootstrap", nodes[0].Addr())
		nodes[0].AwaitHeight(nodes[0].AwaitHeight(1) + 3)
		for _, c := range []struct{ args, want string }{
			{"query name", "satoshi"},
			{"blob get --height 4 --namespace demo", "a blob"},
			{"tx name=satoshi2", "committed"},
		} {
			p := proctest.Start(t, nil, append(strings.Fields(c.args), "--rpc", nodes[0].RPCAddr())...)
			p.Succeed()
			firstMatch(t, "("+c.want+")", p.Output())
		}
		if status, err := nodes[0].RPC.TxStatus(t.Context(), sha256.Sum256([]byte("name=satoshi"))); err != nil || status.Height == 0 {
			t.Errorf("the index has lost a transaction: %+v, %v", status, err)
		}
		comet, err := rpchttp.New("http://"+nodes[0].RPCAddr(), "/websocket")
		must(t, err)
		if found, err := comet.TxSearch(t.Context(), "app EXISTS AND app.key='name' AND tx.height<=4", false, nil, nil, ""); err != nil || found.TotalCount == 0 {
			t.Errorf("a search of the recorded index gave %+v, %v", found, err)
		}
		for _, n := range nodes {
			n.Stop(syscall.SIGTERM)
		}
	}
}

func TestEveryRecordedFlagRemains(t *testing.T) {
	var current []string
	for commands := []*cobra.Command{newRootCommand()}; len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		path := commands[0].CommandPath()
		current = append(current, path)
		commands[0].Flags().VisitAll(func(f *pflag.Flag) {
			current = append(current, strings.TrimSuffix(path+" --"+f.Name+" -"+f.Shorthand, " -"))
		})
	}
	text, err := os.ReadFile("testdata/flags.txt")
	must(t, err)
	recorded := strings.Split(strings.TrimSpace(string(text)), "\n")
	for _, line := range recorded {
		if !slices.Contains(current, line) {
			t.Errorf("incompatible change: gone is %s", line)
		}
	}
	for _, line := range current {
		if !slices.Contains(recorded, line) {
			t.Errorf("add to testdata/flags.txt: %s", line)
		}
	}
}
