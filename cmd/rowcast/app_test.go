package main

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	ds "github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"

	"github.com/rowcast/rowcast/internal/app/kvstore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
	"github.com/rowcast/rowcast/node"
)

func kvstoreInMemory(t *testing.T) abci.Application {
	t.Helper()
	app, err := kvstore.New(dssync.MutexWrap(ds.NewMapDatastore()))
	must(t, err)
	return app
}

func appAddress(t *testing.T, scheme string) string {
	t.Helper()
	port, release, err := proctest.ReservePorts(1)
	must(t, err)
	t.Cleanup(release)
	return fmt.Sprintf("%s://127.0.0.1:%d", scheme, port)
}

// serveApp runs app behind CometBFT's own server.
func serveApp(t *testing.T, addr string, app abci.Application) (stop func()) {
	t.Helper()
	s := server.NewSocketServer(addr, app)
	if target, ok := strings.CutPrefix(addr, "grpc://"); ok {
		s = server.NewGRPCServer("tcp://"+target, app)
	}
	must(t, s.Start())
	stop = func() { _ = s.Stop() } // it fails only when stopped twice
	t.Cleanup(stop)
	return stop
}

func loneValidator(t *testing.T) *proctest.Node {
	t.Helper()
	n := proctest.Network(t, 1)[0]
	n.Env = append(n.Env, "ROWCAST_CONSENSUS_BLOCK_INTERVAL=20ms")
	return n
}

func TestNodeWaitsForItsApplicationAndEndsWithIt(t *testing.T) {
	for _, scheme := range []string{"tcp", "grpc"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			n, addr := loneValidator(t), appAddress(t, scheme)
			n.Start("--app", addr)
			n.AwaitOutput("waiting for the application", 1)
			n.Stop(syscall.SIGTERM)

			n.Start("--app", addr)
			n.AwaitOutput("waiting for the application", 1)
			stop := serveApp(t, addr, kvstoreInMemory(t))
			n.AwaitHeight(1)
			send(t, n, []byte("name=ada"))
			awaitKey(n, "name")
			reached := n.AwaitHeight(0)
			stop()
			n.Fail("lost the application at " + addr)

			n.Start()
			n.Fail("runs an application of its own")

			// One that has lost its state, and moved, gets the chain again.
			addr = appAddress(t, scheme)
			serveApp(t, addr, kvstoreInMemory(t))
			n.Start("--app", addr)
			n.AwaitHeight(reached + 2)
			awaitKey(n, "name")
			n.Stop(syscall.SIGTERM)
		})
	}
}

// faulty gets the app hash wrong for any block that has a transaction.
type faulty struct{ abci.Application }

func (f faulty) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	resp, err := f.Application.FinalizeBlock(ctx, req)
	if err == nil && len(req.Txs) > 0 {
		resp.AppHash[0]++
	}
	return resp, err
}

func TestWrongAppHashStopsTheNodeUntilItIsRolledBack(t *testing.T) {
	t.Parallel()
	validator := loneValidator(t)
	validator.Start()
	n := proctest.Join(t, "follower", home.At(validator.Home).Genesis(), "--bootstrap", validator.Addr())
	broken, repaired := appAddress(t, "tcp"), appAddress(t, "tcp")
	serveApp(t, broken, faulty{kvstoreInMemory(t)})
	n.Start("--app", broken)
	n.AwaitHeight(2)
	result, err := validator.RPC.BroadcastTxCommit(t.Context(), []byte("name=ada"))
	must(t, err)
	n.Fail("app hash")

	serveApp(t, repaired, kvstoreInMemory(t))
	n.Start("--app", repaired)
	n.Fail(fmt.Sprintf("replay height %d: .*app hash", result.Height))

	rollback := proctest.Start(t, nil, "rollback", "--home", n.Home)
	rollback.Succeed()
	rollback.AwaitOutput(fmt.Sprintf("Roll the application back to height %d too", result.Height-1), 1)
	n.Start("--app", repaired)
	n.AwaitHeight(validator.AwaitHeight(result.Height + 2))
	awaitKey(n, "name")
}

func TestEveryCommittedTransactionIsFoundAfterKills(t *testing.T) {
	t.Parallel()
	const kills, perKill = 3, 1000
	n := loneValidator(t)
	for kill := range kills {
		n.Start()
		n.AwaitHeight(0)
		txs := make([][]byte, perKill)
		for i := range txs {
			txs[i] = fmt.Appendf(nil, "k%d-%d=v", kill, i)
		}
		_, err := n.RPC.BroadcastBatch(t.Context(), txs)
		must(t, err)
		// The answer comes as the block is executed, and so about as the index writes it.
		_, err = n.RPC.BroadcastTxCommit(t.Context(), fmt.Appendf(nil, "last%d=v", kill))
		must(t, err)
		n.Kill()
	}

	n.Start()
	last := n.AwaitHeight(0)
	cfg, err := node.LoadConfig(n.Home)
	must(t, err)
	c, err := rpchttp.New("http://"+cfg.RPC.Listen, "/websocket")
	must(t, err)
	total := 0
	for height := int64(1); height <= last; height++ {
		block, err := n.RPC.Block(t.Context(), height)
		must(t, err)
		for i, tx := range block.Block.Txs {
			found, err := c.Tx(t.Context(), tx.Hash(), false)
			if err != nil || found.Height != height || int(found.Index) != i {
				t.Fatalf("transaction %d of block %d: got %+v, %v", i, height, found, err)
			}
			total++
		}
	}
	found, err := c.TxSearch(t.Context(), "app.creator='rowcast'", false, nil, nil, "")
	must(t, err)
	if want := kills * (perKill + 1); total != want || found.TotalCount != want {
		t.Errorf("the blocks have %d transactions and a search finds %d, want %d", total, found.TotalCount, want)
	}
}

// deaf never answers one call.
type deaf struct {
	abci.BaseApplication
	call     string
	entered  chan struct{} // has room for one
	released <-chan struct{}
}

func (d deaf) hear(call string) {
	if call == d.call {
		d.entered <- struct{}{}
		<-d.released
	}
}

func (d deaf) Info(ctx context.Context, req *abci.RequestInfo) (*abci.ResponseInfo, error) {
	d.hear("Info")
	return d.BaseApplication.Info(ctx, req)
}

func (d deaf) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	d.hear("InitChain")
	return d.BaseApplication.InitChain(ctx, req)
}

func (d deaf) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	d.hear("ProcessProposal")
	return d.BaseApplication.ProcessProposal(ctx, req)
}

func (d deaf) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	d.hear("CheckTx")
	return d.BaseApplication.CheckTx(ctx, req)
}

func TestSignalStopsANodeWhoseRemoteApplicationHangs(t *testing.T) {
	for _, scheme := range []string{"tcp", "grpc"} {
		for _, call := range []string{"Info", "InitChain", "ProcessProposal", "CheckTx"} {
			t.Run(scheme+" "+call, func(t *testing.T) {
				t.Parallel()
				n, addr := loneValidator(t), appAddress(t, scheme)
				app := deaf{call: call, entered: make(chan struct{}, 1), released: t.Context().Done()}
				serveApp(t, addr, app)
				n.Start("--app", addr)
				if call == "CheckTx" {
					n.AwaitHeight(1)
					go func() { _, _ = n.RPC.BroadcastTxSync(t.Context(), []byte("a=1")) }() // it ends with the node
				}
				<-app.entered
				n.Stop(syscall.SIGTERM)
			})
		}
	}
}
