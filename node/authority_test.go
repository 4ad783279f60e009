package node

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/gorilla/websocket"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// governed knows the authority, as a connection to an application on CometBFT v0.39 does.
// Its app hash tells what InitChain gave it, and a transaction names the next authority.
type governed struct {
	abci.BaseApplication
	appHash []byte
}

func (g *governed) InitChain(ctx context.Context, _ *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	g.appHash, _ = json.Marshal(authority.From(ctx).Sent)
	return &abci.ResponseInitChain{AppHash: g.appHash}, nil
}

func (g *governed) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	resp, err := g.BaseApplication.FinalizeBlock(ctx, req)
	resp.AppHash = g.appHash
	for _, tx := range req.Txs {
		resp.ConsensusParamUpdates, authority.From(ctx).Received = new(cmtproto.ConsensusParams), new(string(tx))
	}
	return resp, err
}

func giveAuthority(t *testing.T, cfg Config, value string) {
	t.Helper()
	text, err := os.ReadFile(cfg.dir().Genesis())
	must(t, err)
	genesis, err := chain.ParseGenesis(text)
	must(t, err)
	genesis.Params.Authority = &value
	text, err = json.Marshal(genesis)
	must(t, err)
	must(t, os.WriteFile(cfg.dir().Genesis(), text, 0o600))
}

func TestAuthorityGoesFromTheGenesisThroughUpdatesToClients(t *testing.T) {
	cfg, app := newChain(t), new(governed)
	giveAuthority(t, cfg, "alice")
	n, stop := start(t, cfg, WithApplication(app))
	if got := string(app.appHash); got != `"alice"` {
		t.Errorf("InitChain had the authority %s", got)
	}
	const bob = `"authority":{"authority":"bob"}`
	socket, _, err := websocket.DefaultDialer.Dial("ws://"+n.RPCAddr()+"/websocket", nil) //nolint:bodyclose // an upgrade has no body to close
	must(t, err)
	defer socket.Close()
	must(t, socket.WriteMessage(websocket.TextMessage, []byte(`{"id":1,"method":"subscribe","params":["tm.event='NewBlock'"]}`)))
	_, event, err := socket.ReadMessage()
	must(t, err)
	at := commit(t, n, "bob")
	for !strings.Contains(string(event), "consensus_param_updates") {
		_, event, err = socket.ReadMessage()
		must(t, err)
	}
	if !strings.Contains(string(event), bob) || !json.Valid(event) {
		t.Errorf("the block's event is %s", event)
	}
	awaitHeight(t, n, at+1)
	stop()

	n, _ = start(t, cfg, WithApplication(new(governed)))
	for route, want := range map[string]string{
		"genesis": `"authority":{"authority":"alice"}`,
		fmt.Sprint("consensus_params?height=", at): `"authority":{"authority":"alice"}`,
		fmt.Sprint("block_results?height=", at):    bob,
		"consensus_params":                         bob,
	} {
		resp, err := http.Get("http://" + n.RPCAddr() + "/" + route)
		must(t, err)
		text, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if err != nil || strings.Count(string(text), want) != 1 || !json.Valid(text) {
			t.Errorf("%s gives %s, %v; want %s in it", route, text, err, want)
		}
	}
}

// To the store, a release that ignored the key is the same as a genesis without it.
func TestChainThatBeganWithoutItsAuthorityReplaysWithoutIt(t *testing.T) {
	cfg := newChain(t)
	n, stop := start(t, cfg, WithApplication(new(governed)))
	awaitHeight(t, n, 2)
	stop()
	giveAuthority(t, cfg, "alice")
	n, _ = start(t, cfg, WithApplication(new(governed)))
	awaitHeight(t, n, n.Status().Height+1)
}
