package node_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/rowcast/rowcast/node"
)

// tally counts the bytes of all transactions. It keeps nothing on disk and so
// reports height 0, which has the node replay the chain to it at each start. It
// needs no lock, since it gets one call at a time.
type tally struct {
	abci.BaseApplication
	finalized, committed uint64
}

func (t *tally) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	t.finalized = t.committed
	var results []*abci.ExecTxResult
	for _, tx := range req.Txs {
		t.finalized += uint64(len(tx))
		results = append(results, &abci.ExecTxResult{Code: abci.CodeTypeOK})
	}
	return &abci.ResponseFinalizeBlock{TxResults: results, AppHash: binary.BigEndian.AppendUint64(nil, t.finalized)}, nil
}

func (t *tally) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	t.committed = t.finalized
	return &abci.ResponseCommit{}, nil
}

func (t *tally) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return &abci.ResponseQuery{Value: fmt.Append(nil, t.committed, " bytes")}, nil
}

// This runs a chain of one validator with an application of its own, and uses it
// through CometBFT's client.
func Example() {
	if err := runTally(); err != nil {
		log.Fatal(err)
	}
	// Output: 10 bytes
}

func runTally() error {
	dir, err := os.MkdirTemp("", "tally")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	cfg := node.DefaultConfig(dir)
	cfg.P2P.Listen, cfg.RPC.Listen = []string{"/ip4/127.0.0.1/tcp/0"}, "127.0.0.1:0"
	cfg.Consensus.BlockInterval = 20 * time.Millisecond
	if _, err := node.Init(cfg, ""); err != nil {
		return err
	}

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	n, err := node.New(ctx, cfg, node.WithApplication(new(tally)))
	if err != nil {
		return err
	}
	stopped := make(chan error)
	go func() { stopped <- n.Run(ctx) }()

	err = sendAndQuery(ctx, n.RPCAddr())
	stop()
	return errors.Join(err, <-stopped)
}

func sendAndQuery(ctx context.Context, addr string) error {
	client, err := rpchttp.New("http://"+addr, "/websocket")
	if err != nil {
		return err
	}
	for _, tx := range []string{"hello", "world"} {
		if _, err := client.BroadcastTxCommit(ctx, []byte(tx)); err != nil {
			return err
		}
	}
	answer, err := client.ABCIQuery(ctx, "", nil)
	if err != nil {
		return err
	}
	fmt.Println(string(answer.Response.Value))
	return nil
}
