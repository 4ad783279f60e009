package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/home"
)

const (
	unruly     = "\x1b\x7f\u009b\u202e\u2066\u2028"
	unrulyText = "a" + unruly + "b"
)

// rude puts unruly text in its answers, and in its error once it is told to fail.
type rude struct {
	abci.BaseApplication
	fails atomic.Bool
}

func (*rude) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{Data: unrulyText}, nil
}

func (*rude) CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return &abci.ResponseCheckTx{Code: 1, Log: unrulyText}, nil
}

func (r *rude) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	if r.fails.Load() {
		return nil, errors.New(unrulyText)
	}
	return &abci.ResponseCommit{}, nil
}

func TestControlAndDirectionCharactersAreEscapedInEveryOutput(t *testing.T) {
	n, addr, app := loneValidator(t), appAddress(t, "grpc"), new(rude)
	path := home.At(n.Home).Genesis()
	genesis, _, err := home.ReadGenesis(path)
	must(t, err)
	genesis.Validators[0].Name = unrulyText
	text, err := json.Marshal(genesis)
	must(t, err)
	must(t, os.WriteFile(path, append([]byte(`{"\u202e":1,`), text[1:]...), 0o600))
	serveApp(t, addr, app)
	n.Env = append(n.Env, "ROWCAST_MONIKER="+unrulyText)
	n.Start("--app", addr, "--log-format", "json")
	n.AwaitHeight(1)

	outputs := map[string]string{
		"status":        succeed(t, "status", "--rpc", n.RPCAddr()),
		"status --json": succeed(t, "status", "--json", "--rpc", n.RPCAddr()),
	}
	for _, route := range []string{"status", "genesis", "abci_info", "broadcast_tx_sync?tx=0x01", "ui/state"} {
		response, err := http.Get("http://" + n.RPCAddr() + "/" + route)
		must(t, err)
		body, err := io.ReadAll(response.Body)
		must(t, errors.Join(err, response.Body.Close()))
		outputs["/"+route] = string(body)
	}
	app.fails.Store(true)
	n.Fail("Commit")
	outputs["the log"] = n.Output()
	outputs["init"] = succeed(t, "init", "--home", n.Home)
	for name, output := range outputs {
		if strings.ContainsAny(output, unruly) || !strings.Contains(output, `\u202e`) {
			t.Errorf("%s gives %+.400q", name, output)
		}
	}

	// Programs still get the text as it is, but the page shows what it decodes.
	var status, page struct{ Moniker string }
	must(t, json.Unmarshal([]byte(outputs["status --json"]), &status))
	must(t, json.Unmarshal([]byte(outputs["/ui/state"]), &page))
	if status.Moniker != unrulyText || strings.ContainsAny(page.Moniker, unruly) {
		t.Errorf("status has the moniker %+q, and the page %+q", status.Moniker, page.Moniker)
	}
}
