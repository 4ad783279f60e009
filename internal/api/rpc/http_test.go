package rpc_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmtclient "github.com/cometbft/cometbft/rpc/jsonrpc/client"

	"github.com/rowcast/rowcast/internal/api/rpc"
)

const get, post = http.MethodGet, http.MethodPost

func callOf(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, params)
}

func TestEverySpellingOfParametersReachesTheApplication(t *testing.T) {
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.App = appFunc(func(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
			return &abci.ResponseQuery{Log: fmt.Sprintf("%s|%x|%d|%t", req.Path, req.Data, req.Height, req.Prove)}, nil
		})
	}))
	const all, none = "/p|6a6b|7|true", "||0|false"
	for _, c := range []struct{ path, params, want string }{
		{path: `?path="/p"&data="jk"&height=7&prove=true`, want: all},
		{path: `?path=/p&data=0x6a6b&height="7"&prove="true"`, want: all},
		{path: `?path=0x2f70&data=0X6A6B&height=7&prove=true&other=1`, want: all},
		{path: `?path=%22%2Fp%22&data="\u006ak"&height=7&prove=true`, want: all},
		{path: `?data="%ff%00"`, want: "|ff00|0|false"},
		{path: `?path=&data=""&height=`, want: none},
		{path: `?path=null&data=null&height=null&prove=null`, want: none},
		{path: `?path="null"`, want: "null||0|false"},
		{params: `{"path":"/p","data":"6A6b","height":"7","prove":true}`, want: all},
		{params: ` { "p\u0061th" : "\/p", "x":[{"]":"}"}], "data":"0x6a6b", "height":7, "prove":true } `, want: all},
		{params: `["/p","6a6b","7",true]`, want: all},
		{params: `[null,"6a"]`, want: "|6a|0|false"},
		{params: `{"height":null}`, want: none},
		{params: `[]`, want: none},
		{params: `null`, want: none},
	} {
		method, path, request := get, "/abci_query"+c.path, ""
		if c.params != "" {
			method, path, request = post, "/", callOf("abci_query", c.params)
		}
		_, body := n.raw(method, path, request)
		if !strings.Contains(body, `"log":"`+c.want+`"`) {
			t.Errorf("%s%s: got %s, want %s", c.path, c.params, body, c.want)
		}
	}

	forms, err := cmtclient.NewURI(n.url(""))
	check(t, err)
	var res coretypes.ResultABCIQuery
	_, err = forms.Call(t.Context(), "abci_query", map[string]any{"path": "/p", "data": []byte("jk"), "height": 7, "prove": true}, &res)
	check(t, err)
	equal(t, "what CometBFT's form client sent", res.Response.Log, all)
}

func TestBadInputNamesItsCause(t *testing.T) {
	n := startNode(t, func(s *setup) { s.rpc.MaxBodyBytes = 250_000 })
	for _, c := range []struct {
		method, path, body string
		status, code       int
		id, cause          string
	}{
		{post, "/", `{"id":1,`, 500, -32700, "null", "unexpected end"},
		{post, "/", " ", 500, -32700, "null", "unexpected end"},
		{post, "/", `{} {}`, 500, -32700, "null", "after top-level value"},
		{post, "/", strings.Repeat("[", 20_000), 500, -32700, "null", "max depth"},
		{post, "/", strings.Repeat(" ", 250_001), 400, -32600, "null", "the limit is 250000 bytes"},
		{post, "/", `[ ]`, 400, -32600, "null", "batch is empty"},
		{post, "/", `7`, 200, -32600, "null", "must be a JSON object"},
		{post, "/", `{"id":{},"method":"health"}`, 200, -32600, "null", `"id" must be`},
		{post, "/", `{"id":2}`, 200, -32600, "2", `"method" must be`},
		{post, "/", callOf("stats", `{}`), 200, -32601, "1", `no route "stats"`},
		{post, "/", callOf("block", `"1"`), 200, -32602, "1", "object or an array"},
		{post, "/", callOf("block", `[1,2]`), 200, -32602, "1", "takes [height]"},
		{post, "/", callOf("block", `[1.5]`), 200, -32602, "1", "height: want a whole number"},
		{post, "/", callOf("block", `["9223372036854775808"]`), 200, -32602, "1", "fits 64 bits"},
		{post, "/", callOf("block", `[1]`), 200, -32603, "1", "current blockchain height 0"},
		{post, "/", callOf("broadcast_tx_sync", `{"txn":"YT0x"}`), 200, -32602, "1", "tx is missing"},
		{post, "/", callOf("broadcast_tx_sync", `["a=1"]`), 200, -32602, "1", "tx: want base64"},
		{post, "/", callOf("broadcast_tx_sync", `[1]`), 200, -32602, "1", "tx: want a string"},
		{post, "/", callOf("broadcast_tx_sync", `[[97,256]]`), 200, -32602, "1", "tx: want an array of numbers from 0 to 255"},
		{post, "/", callOf("tx", `[[1,2]]`), 200, -32602, "1", "hash: want a hash of 32 bytes"},
		{post, "/", callOf("abci_query", `{"data":"key"}`), 200, -32602, "1", "data: want hex"},
		{post, "/", callOf("broadcast_evidence", `[[0`+strings.Repeat(",0", 100_000)+`]]`), 200, -32602, "1", "over 100000 items"},
		{get, "/stats", "", 404, -32601, "-1", `no route "stats"`},
		{get, "/block?height=one", "", 500, -32602, "-1", `got "one"`},
		{get, "/block?height=1", "", 500, -32603, "-1", "current blockchain height 0"},
		{get, "/abci_query?prove=yes", "", 500, -32602, "-1", "want true or false"},
		{get, "/broadcast_tx_sync", "", 500, -32602, "-1", "tx is missing"},
		{get, "/broadcast_tx_sync?tx=a=1", "", 500, -32602, "-1", "in double quotes"},
		{get, `/broadcast_tx_sync?tx="`, "", 500, -32602, "-1", "in double quotes"},
		{get, "/broadcast_tx_sync?tx=0x613", "", 500, -32602, "-1", "odd length"},
		{get, `/broadcast_tx_sync?tx="a=\q"`, "", 500, -32602, "-1", "escape"},
		{get, `/broadcast_tx_sync?tx="a=\n%ff"`, "", 500, -32602, "-1", "must be UTF-8"},
		{get, `/broadcast_tx_sync?tx="a=100%"`, "", 400, -32600, "-1", "invalid URL escape"},
	} {
		status, body := n.raw(c.method, c.path, c.body)
		r := decode[reply](t, body)
		if status != c.status || r.Error == nil || r.Error.Code != c.code || string(r.ID) != c.id || !strings.Contains(r.Error.Data, c.cause) {
			t.Errorf("%s %s %.80s: got %d %s, want %d, code %d, id %s and %q", c.method, c.path, c.body, status, body, c.status, c.code, c.id, c.cause)
		}
	}
	status, _ := n.raw(http.MethodOptions, `/broadcast_tx_sync?tx="a=1"`, "")
	equal(t, "status of OPTIONS", status, http.StatusMethodNotAllowed)
	equal(t, "number pending", n.pool.Len(), 0)
}

func TestABatchAnswersEachCallButNoNotification(t *testing.T) {
	n := startNode(t)
	notification := `{"method":"broadcast_tx_sync","params":["YT0x"]}`
	_, body := n.raw(post, "/", `[`+notification+`, {"id":"a","method":"nope"}, 3, {"id":"b","method":"health"}]`)
	var got []string
	for _, r := range decode[[]reply](t, body) {
		got = append(got, fmt.Sprintf("%s:%t", r.ID, r.Error == nil))
	}
	equal(t, "answers", strings.Join(got, " "), `"a":false null:false "b":true`)
	equal(t, "number pending", n.pool.Len(), 1)

	_, body = n.raw(post, "/", `[`+notification+`]`)
	equal(t, "answer to a notification", body, "")
	_, body = n.raw(post, "/", `[`+callOf("health", "{}")+`]`)
	equal(t, "answer to a batch of one", body, `[{"jsonrpc":"2.0","id":1,"result":{}}]`)
}

func TestTheRootListsTheRoutes(t *testing.T) {
	_, body := startNode(t).raw(get, "/", "")
	for _, line := range []string{"\n/status\n", "\n/abci_query?path=_&data=_&height=_&prove=_\n"} {
		if !strings.Contains(body, line) {
			t.Errorf("%q is not in %s", line, body)
		}
	}
}

func TestBytesMayBeAnArrayOfNumbers(t *testing.T) {
	n := startNode(t)
	n.raw(post, "/", callOf("broadcast_tx_sync", `{"tx":[97, 61, 49]}`))
	n.raw(get, "/broadcast_tx_sync?tx=[98,61,50]", "")
	equal(t, "what is pending", fmt.Sprintf("%s", n.pending()), "[a=1 b=2]")
	n.commit(n.pending()...)
	_, body := n.raw(post, "/", callOf("tx", `{"hash":`+strings.ReplaceAll(fmt.Sprintf("%d", hashOf("a=1")), " ", ",")+`}`))
	equal(t, "error of a look-up", decode[reply](t, body).Error, nil)
}
