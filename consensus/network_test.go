package consensus_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

func randomTxs(seed byte, count, size int) [][]byte {
	source := rand.NewChaCha8([32]byte{seed})
	txs := make([][]byte, count)
	for i := range txs {
		txs[i] = make([]byte, size)
		_, _ = source.Read(txs[i])
	}
	return txs
}

// committed waits for a transaction, and returns its height.
func (n *testNode) committed(tx []byte) int64 {
	n.t.Helper()
	height := int64(1)
	await.True(n.t, "a transaction to commit", func() bool {
		for ; height <= n.height(); height++ {
			if slices.ContainsFunc(must(n.store.Block(height))(n.t).Txs, func(b []byte) bool { return bytes.Equal(b, tx) }) {
				return true
			}
		}
		return false
	})
	return height
}

func TestFourNodesInALineCommit(t *testing.T) {
	nodes := validators(t, 4)
	nodes[0].start()
	for i := 1; i < len(nodes); i++ {
		nodes[i].start(nodes[i-1])
	}
	for i, n := range nodes {
		txs := randomTxs(byte(i), 20, 20_000)
		n.submit(txs...)
		agree(t, n.committed(txs[len(txs)-1]), nodes...)
	}
	for i, want := range []int{1, 2, 2, 1} {
		if got := len(nodes[i].host.Libp2p().Network().Peers()); got != want {
			t.Errorf("node %d has %d peers, want %d", i, got, want)
		}
	}
}

var brisk = consensus.Timeouts{
	Propose: 200 * time.Millisecond, ProposeDelta: 200 * time.Millisecond,
	Vote: 20 * time.Millisecond, VoteDelta: 100 * time.Millisecond, BlockInterval: 20 * time.Millisecond,
}

func TestRestartedValidatorCatchesUpFromStoresAndVotesAgain(t *testing.T) {
	nodes := validators(t, 4)
	for i, n := range nodes {
		n.timeouts = brisk
		n.start(nodes[:i]...)
	}
	agree(t, 2, nodes...)
	nodes[3].stop()
	txs := randomTxs(0, 10, 30_000)
	nodes[0].submit(txs...)
	agree(t, nodes[0].committed(txs[9])+4, nodes[:3]...)

	// From here on the chain cannot move without the restarted node.
	nodes[2].stop()
	nodes[3].start(nodes[0], nodes[1])
	agree(t, max(nodes[0].height(), nodes[1].height())+3, nodes[0], nodes[1], nodes[3])
}

func TestWholeNetworkCarriesOnAfterRestarts(t *testing.T) {
	nodes := validators(t, 4)
	for range 4 {
		for i, n := range nodes {
			n.timeouts = brisk
			n.start(nodes[:i]...)
		}
		agree(t, nodes[0].height()+2, nodes...)
		for _, n := range nodes {
			n.stop()
		}
	}
}

type failingApp struct{ abci.Application }

func (a failingApp) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if req.Height == 3 {
		return nil, errors.New("out of cheese")
	}
	return a.Application.FinalizeBlock(ctx, req)
}

func TestFailedExecutionStopsTheNodeWithTheCause(t *testing.T) {
	n := validators(t, 1)[0]
	n.wrapApp = func(app abci.Application) abci.Application { return failingApp{app} }
	n.start()
	if err := <-n.failed; err == nil || !strings.Contains(err.Error(), "out of cheese") || n.height() != 2 {
		t.Fatalf("stopped at height %d with %v", n.height(), err)
	}
}
