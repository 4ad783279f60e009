package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

func TestNodeThatIsNotCommittingSaysWhyInItsLogItsStatusAndItsPage(t *testing.T) {
	t.Parallel()
	nodes := proctest.Network(t, 4)
	first := nodes[0]
	expect := func(reason string) {
		t.Helper()
		first.AwaitOutput(`WARN msg="not committing".*`+reason, 1)
		firstMatch(t, "State +(not committing: "+reason+")", succeed(t, "status", "--rpc", first.RPCAddr()))
		first.Await("its page says why", func(context.Context) error {
			response, err := http.Get("http://" + first.RPCAddr() + "/ui/state")
			must(t, err)
			defer response.Body.Close()
			if state, _ := io.ReadAll(response.Body); !regexp.MustCompile(`"stalled":"` + reason).Match(state) {
				return errors.New(string(state))
			}
			return nil
		})
	}
	first.Start()
	expect("no peers")
	nodes[1].Start()
	expect(`too little power is voting: 20 of 40.*missing are node[23] \w{8} \(10\), node[23] `)
	nodes[2].Start()
	first.AwaitOutput("committing again", 1)
}

// awaitStatus waits until what `rowcast status` prints, or fails with, has the pattern.
func awaitStatus(t *testing.T, n *proctest.Node, pattern string) {
	t.Helper()
	n.Await("its status says "+pattern, func(ctx context.Context) error {
		status, err := n.RPC.Status(ctx)
		if err == nil {
			err = errors.New(status.Stalled)
		}
		if regexp.MustCompile(pattern).MatchString(err.Error()) {
			return nil
		}
		return err
	})
}

func TestStatusSaysThatAStartWaitsForTheApplication(t *testing.T) {
	t.Parallel()
	n, addr := proctest.Network(t, 1)[0], appAddress(t, "unix")
	n.Start("--app", addr)
	awaitStatus(t, n, "waiting for the application at "+regexp.QuoteMeta(addr))
	proctest.Start(t, nil, "status", "--rpc", n.RPCAddr()).Fail("waiting for the application")
	serveApp(t, addr, kvstoreInMemory(t))
	n.AwaitHeight(1)
}

func TestStatusNamesAnotherGenesisAndAnotherApplication(t *testing.T) {
	t.Parallel()
	nodes := proctest.Network(t, 2)
	nodes[0].Start()
	nodes[1].Start("--app", "noop")
	text, err := os.ReadFile(dirOf(nodes[0]).Genesis())
	must(t, err)
	other := filepath.Join(t.TempDir(), "genesis.json")
	must(t, os.WriteFile(other, regexp.MustCompile(`"genesis_time": "\d+`).ReplaceAll(text, []byte(`"genesis_time": "2001`)), 0o600))
	stranger := proctest.Join(t, "stranger", other, "--bootstrap", nodes[0].Addr())
	stranger.Start()
	awaitStatus(t, stranger, "^no peers: .*different genesis")
	awaitStatus(t, nodes[0], "held a proposed block invalid: application state differs")
}
