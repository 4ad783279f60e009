package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

func cometClient(t *testing.T, n *Node) *rpchttp.HTTP {
	t.Helper()
	transport := new(http.Transport)
	t.Cleanup(transport.CloseIdleConnections)
	c, err := rpchttp.NewWithClient("http://"+n.RPCAddr(), "/websocket", &http.Client{Transport: transport, Timeout: await.Patience})
	must(t, err)
	return c
}

func TestWebPageHearsOfBlocksAndVotesWithinItsLimits(t *testing.T) {
	cfg := newChain(t)
	cfg.RPC.CORSOrigins, cfg.RPC.MaxSubscriptionsPerClient = []string{"https://app.example"}, 2
	n, _ := start(t, cfg)
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	//nolint:bodyclose // the socket owns the body
	socket, _, err := websocket.Dial(ctx, "ws://"+n.RPCAddr()+"/websocket", &websocket.DialOptions{HTTPHeader: http.Header{"Origin": cfg.RPC.CORSOrigins}})
	must(t, err)
	defer func() { _ = socket.CloseNow() }()
	for i, event := range []string{"NewBlock", "Vote", "Tx"} {
		must(t, socket.Write(ctx, websocket.MessageText, fmt.Appendf(nil, `{"id":%d,"method":"subscribe","params":["tm.event='%s'"]}`, i, event)))
	}
	heard := ""
	for _, want := range []string{"tendermint/event/NewBlock", "tendermint/event/Vote", "max_subscriptions_per_client 2 reached"} {
		for !strings.Contains(heard, want) {
			_, message, err := socket.Read(ctx)
			if err != nil {
				t.Fatalf("waiting for %q: %v", want, err)
			}
			heard += string(message)
		}
	}
}

func chainStartingAt(t *testing.T, when time.Time) Config {
	t.Helper()
	cfg := newChain(t)
	path := home.At(cfg.Home).Genesis()
	genesis, _, err := home.ReadGenesis(path)
	must(t, err)
	genesis.Time = when
	text, err := json.Marshal(genesis)
	must(t, err)
	must(t, os.WriteFile(path, text, 0o600))
	return cfg
}

func TestRPCAndPeeringAreUpBeforeTheGenesisTime(t *testing.T) {
	when := time.Now().Add(time.Hour)
	cfg := chainStartingAt(t, when)
	validator, _ := start(t, cfg)
	follower, _ := start(t, joinerOf(t, cfg, validator))
	c := cometClient(t, validator)
	_, err := cometClient(t, follower).BroadcastTxSync(t.Context(), types.Tx("early=bird"))
	must(t, err)
	await.Success(t, "the validator has the follower and its transaction", func(context.Context) error {
		if s := validator.Status(); s.Peers != 1 || s.PendingTxs != 1 {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})

	status, err := c.Status(t.Context())
	must(t, err)
	genesis, err := c.Genesis(t.Context())
	must(t, err)
	dump, err := c.DumpConsensusState(t.Context())
	must(t, err)
	if status.SyncInfo.LatestBlockHeight != 0 || !genesis.Genesis.GenesisTime.Equal(when) || len(dump.Peers) != 1 {
		t.Errorf("height %d, genesis time %v, %d peers", status.SyncInfo.LatestBlockHeight, genesis.Genesis.GenesisTime, len(dump.Peers))
	}
}

func TestChainBeginsAtTheGenesisTime(t *testing.T) {
	when := time.Now().Add(500 * time.Millisecond)
	n, _ := start(t, chainStartingAt(t, when))
	awaitHeight(t, n, 1)
	if early := time.Until(when); early > 0 {
		t.Errorf("the first block came %v early", early)
	}
}

func TestNetInfoGivesWhatPeersSayOfThemselves(t *testing.T) {
	cfg := newChain(t)
	cfg.Moniker = "ada"
	first, _ := start(t, cfg)
	joiner := joinerOf(t, cfg, first)
	joiner.Moniker, joiner.Storage.Index, joiner.RPC.Listen = "bob", false, "127.0.0.1:0"
	second, _ := start(t, joiner)
	for asked, other := range map[*Node]*Node{first: second, second: first} {
		c := cometClient(t, asked)
		want, err := cometClient(t, other).Status(t.Context())
		must(t, err)
		await.Success(t, "net_info agrees with the peer's status", func(ctx context.Context) error {
			got, err := c.NetInfo(ctx)
			if err != nil || len(got.Peers) != 1 || !reflect.DeepEqual(got.Peers[0].NodeInfo, want.NodeInfo) {
				return errors.Join(err, fmt.Errorf("got %+v, want %+v", got, want.NodeInfo))
			}
			return nil
		})
	}
}
