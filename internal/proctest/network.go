package proctest

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rowcast/rowcast/internal/rpc/client"
)

// Node is a home from `rowcast testnet init`, and its latest process.
type Node struct {
	*Process // nil until Start
	Name     string
	Home     string
	RPC      *client.Client
	// Env is given to each process. It starts out with short timeouts.
	Env []string

	tb testing.TB
}

// Network writes the homes of that many validators. It starts none of them.
func Network(tb testing.TB, validators int) []*Node {
	tb.Helper()
	base, release, err := ReservePorts(validators)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(release)
	dir := tb.TempDir()
	Start(tb, nil, "testnet", "init", "--validators", strconv.Itoa(validators), "--dir", dir, "--base-port", strconv.Itoa(base)).Succeed()

	nodes := make([]*Node, validators)
	for i := range nodes {
		rpc, err := client.New(loopback(base + i*portsPerNode + 1))
		if err != nil {
			tb.Fatal(err)
		}
		tb.Cleanup(rpc.Close)
		name := fmt.Sprint("node", i)
		nodes[i] = &Node{tb: tb, Name: name, Home: filepath.Join(dir, name), RPC: rpc, Env: []string{
			"ROWCAST_CONSENSUS_BLOCK_INTERVAL=100ms",
			"ROWCAST_CONSENSUS_TIMEOUT_PROPOSE=400ms",
			"ROWCAST_CONSENSUS_TIMEOUT_VOTE=100ms",
		}}
	}
	return nodes
}

// Start runs `rowcast start` on the node's home, with any further arguments.
func (n *Node) Start(args ...string) {
	n.tb.Helper()
	n.Process = Start(n.tb, n.Env, append([]string{"start", "--home", n.Home}, args...)...)
}

// Await is Eventually for a condition on this node. It gives up at once if the
// node's process ends.
func (n *Node) Await(what string, check func(context.Context) error) {
	n.tb.Helper()
	Eventually(n.tb, n.Name+" "+what, func(ctx context.Context) error {
		if !n.Running() {
			n.tb.Fatalf("%s ended before it %s", n.Name, what)
		}
		return check(ctx)
	})
}

// AwaitHeight waits until the node has executed a block at height, and returns
// the height that it has then. For 0, that is as soon as it answers.
func (n *Node) AwaitHeight(height int64) (reached int64) {
	n.tb.Helper()
	n.Await(fmt.Sprint("reaches height ", height), func(ctx context.Context) error {
		status, err := n.RPC.Status(ctx)
		if err != nil {
			return err
		}
		if reached = status.SyncInfo.LatestBlockHeight; reached < height {
			return fmt.Errorf("it is at height %d", reached)
		}
		return nil
	})
	return reached
}

// AwaitPeers waits until the node is connected to exactly that many peers.
func (n *Node) AwaitPeers(peers int) {
	n.tb.Helper()
	n.Await(fmt.Sprintf("has %d peers", peers), func(ctx context.Context) error {
		info, err := n.RPC.NetInfo(ctx)
		if err == nil && info.NPeers != peers {
			err = fmt.Errorf("it has %d", info.NPeers)
		}
		return err
	})
}
