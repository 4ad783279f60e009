package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

func TestFourProcessesAgreeAndOutliveEachKill(t *testing.T) {
	t.Parallel()
	nodes := proctest.Network(t, 4)
	for _, n := range nodes {
		n.Start()
	}
	awaitFullMesh(nodes)

	const txSize = 64 << 10
	txs := 7 << 20 / txSize
	if testing.Short() { // as under the race detector, where large blocks are slow
		txs = 8
	}
	sent := map[[sha256.Size]byte]bool{}
	for i := range txs {
		tx := make([]byte, txSize)
		rand.Read(tx[copy(tx, fmt.Sprintf("bulk%d=", i)):])
		send(t, nodes[i%len(nodes)], tx)
		sent[sha256.Sum256(tx)] = true
	}
	for i := range txs {
		awaitKey(nodes[0], fmt.Sprint("bulk", i))
	}

	for i, victim := range nodes {
		survivor := nodes[(i+1)%len(nodes)]
		victim.Kill()
		// More heights than validators, so that the victim misses its turn to propose.
		survivor.AwaitHeight(survivor.AwaitHeight(0) + 5)
		key := "without-" + victim.Name
		tx := []byte(key + "=1")
		send(t, survivor, tx)
		sent[sha256.Sum256(tx)] = true
		awaitKey(survivor, key)

		missed := survivor.AwaitHeight(0)
		// The bulk is over, and small blocks need less time.
		victim.Env = append(victim.Env, "ROWCAST_CONSENSUS_BLOCK_INTERVAL=30ms", "ROWCAST_CONSENSUS_TIMEOUT_PROPOSE=200ms", "ROWCAST_CONSENSUS_TIMEOUT_VOTE=50ms")
		victim.Start()
		awaitKey(victim, key)
		awaitSignature(t, victim, survivor, missed+1)
		awaitFullMesh(nodes)
	}

	last := nodes[0].AwaitHeight(0)
	for _, n := range nodes {
		n.AwaitHeight(last)
	}
	for height := int64(1); height <= last; height++ {
		for _, tx := range agreedBlock(t, nodes, height).Txs {
			if !sent[sha256.Sum256(tx)] {
				t.Errorf("block %d has %.20q, which was not sent or is there twice", height, []byte(tx))
			}
			delete(sent, sha256.Sum256(tx))
		}
	}
	if len(sent) > 0 {
		t.Errorf("%d transactions are in no block", len(sent))
	}
	for _, n := range nodes {
		n.Stop(syscall.SIGTERM)
	}
}

func awaitFullMesh(nodes []*proctest.Node) {
	for _, n := range nodes {
		n.AwaitPeers(len(nodes) - 1)
	}
}

func send(t *testing.T, to *proctest.Node, tx []byte) {
	t.Helper()
	result, err := to.RPC.BroadcastTxSync(t.Context(), tx)
	must(t, err)
	if result.Code != 0 {
		t.Fatalf("%s rejected a transaction: %s", to.Name, result.Log)
	}
}

func awaitKey(n *proctest.Node, key string) {
	n.Await("has the key "+key, func(ctx context.Context) error {
		result, err := n.RPC.ABCIQuery(ctx, "", []byte(key))
		if err == nil && len(result.Response.Value) == 0 {
			err = fmt.Errorf("it has no value at height %d", result.Response.Height)
		}
		return err
	})
}

// awaitSignature waits until the witness has a block whose last commit is for a
// height above the given one, and holds the signer's precommit for that block.
func awaitSignature(t *testing.T, signer, witness *proctest.Node, above int64) {
	t.Helper()
	address := validatorKey(t, signer).Address()
	signed := func(sig types.CommitSig) bool {
		return sig.BlockIDFlag == types.BlockIDFlagCommit && bytes.Equal(sig.ValidatorAddress, address[:])
	}
	height := above + 2
	signer.Await("signs a commit", func(ctx context.Context) error {
		for ; ; height++ {
			result, err := witness.RPC.Block(ctx, height)
			if err != nil || slices.ContainsFunc(result.Block.LastCommit.Signatures, signed) {
				return err
			}
		}
	})
}

func agreedBlock(t *testing.T, nodes []*proctest.Node, height int64) *types.Block {
	t.Helper()
	first, err := nodes[0].RPC.Block(t.Context(), height)
	must(t, err)
	for _, n := range nodes[1:] {
		other, err := n.RPC.Block(t.Context(), height)
		must(t, err)
		if !other.BlockID.Equals(first.BlockID) || !bytes.Equal(other.Block.Txs.Hash(), first.Block.Txs.Hash()) {
			t.Fatalf("%s and %s differ at height %d: %v and %v", nodes[0].Name, n.Name, height, first.BlockID, other.BlockID)
		}
	}
	return first.Block
}

func TestTestnetLeavesNothingAfterASignal(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			base, release, err := proctest.ReservePorts(4)
			must(t, err)
			defer release()
			temp := t.TempDir()
			p := proctest.Start(t, []string{"TMPDIR=" + temp},
				"testnet", "--base-port", strconv.Itoa(base), "--block-interval", "100ms", "--load", "100")
			working := regexp.MustCompile(`node3 height=[1-9]\d* round=\d+ peers=3 txs=[1-9]\d* pending=\d+ block_data=\d+\.\d\dx`)
			await.Success(t, "the view shows a working network", func(context.Context) error {
				if p.Running() && !working.MatchString(p.Output()) {
					return errors.New("it does not")
				}
				return nil
			})
			if !strings.Contains(p.Output(), "Homes and logs: "+temp) {
				t.Errorf("the homes are not in %s", temp)
			}
			p.Stop(signal)
			if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
				t.Errorf("left behind: %v, %v", left, err)
			}
		})
	}
}
