package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"regexp"
	"testing"

	"github.com/rowcast/rowcast/internal/proctest"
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
