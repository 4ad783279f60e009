package proctest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

// Node is a home, and its latest process.
type Node struct {
	*Process // nil until Start
	Name     string
	Home     string
	RPC      *client.Client
	// Env is given to each process. It starts out with short timeouts.
	Env []string
	// Program is what Start runs: Current, or the path of a Release.
	Program string

	tb      testing.TB
	rpcPort int // in a Network, libp2p has the one before it
}

// Network writes the homes of that many validators. It starts none of them.
func Network(tb testing.TB, validators int) []*Node {
	tb.Helper()
	return NetworkOf(tb, Current, validators)
}

// NetworkOf is Network with the program that writes the homes and runs in them.
func NetworkOf(tb testing.TB, program string, validators int) []*Node {
	tb.Helper()
	base, release, err := ReservePorts(validators)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(release)
	dir := tb.TempDir()
	startProgram(tb, program, nil, "testnet", "init", "--validators", strconv.Itoa(validators), "--dir", dir, "--base-port", strconv.Itoa(base)).Succeed()

	nodes := make([]*Node, validators)
	for i := range nodes {
		name := fmt.Sprint("node", i)
		nodes[i] = newNode(tb, name, filepath.Join(dir, name), base+i*portsPerNode+1)
		nodes[i].Program = program
	}
	return nodes
}

// Join makes a home with `rowcast init --genesis` and any further arguments.
// The node listens for peers on a new port each time that it starts.
func Join(tb testing.TB, name, genesisFile string, args ...string) *Node {
	tb.Helper()
	n := Adopt(tb, filepath.Join(tb.TempDir(), name))
	Start(tb, nil, append([]string{"init", "--home", n.Home, "--genesis", genesisFile}, args...)...).Succeed()
	return n
}

// Adopt gives the node of a home ports of its own, in place of those in its settings.
func Adopt(tb testing.TB, dir string) *Node {
	tb.Helper()
	base, release, err := ReservePorts(1)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(release)
	n := newNode(tb, filepath.Base(dir), dir, base+1)
	n.Env = append(n.Env, "ROWCAST_P2P_LISTEN=/ip4/127.0.0.1/tcp/0", "ROWCAST_RPC_LISTEN="+loopback(base+1))
	return n
}

func newNode(tb testing.TB, name, dir string, rpcPort int) *Node {
	tb.Helper()
	rpc, err := client.New(loopback(rpcPort))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(rpc.Close)
	return &Node{tb: tb, rpcPort: rpcPort, Name: name, Home: dir, RPC: rpc, Program: Current, Env: []string{
		"ROWCAST_CONSENSUS_BLOCK_INTERVAL=100ms",
		"ROWCAST_CONSENSUS_TIMEOUT_PROPOSE=400ms",
		"ROWCAST_CONSENSUS_TIMEOUT_VOTE=100ms",
	}}
}

// Addr waits until the node listens, and returns its first multiaddr.
func (n *Node) Addr() (addr string) {
	n.tb.Helper()
	n.Await("listens", func(context.Context) error {
		addrs, _, err := home.At(n.Home).PublishedAddrs()
		if len(addrs) == 0 {
			return cmp.Or(err, errors.New("it has no address"))
		}
		addr = addrs[0]
		return nil
	})
	return addr
}

// Start runs `rowcast start` on the node's home, with any further arguments.
func (n *Node) Start(args ...string) {
	n.tb.Helper()
	n.Process = startProgram(n.tb, n.Program, n.Env, append([]string{"start", "--home", n.Home}, args...)...)
}

// Await is await.Success for a condition on this node. It gives up at once if the
// node's process ends.
func (n *Node) Await(what string, check func(context.Context) error) {
	n.tb.Helper()
	await.Success(n.tb, n.Name+" "+what, func(ctx context.Context) error {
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

// RPCAddr is the host and port of the node's RPC.
func (n *Node) RPCAddr() string { return loopback(n.rpcPort) }
