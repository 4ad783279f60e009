package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
	"github.com/rowcast/rowcast/node"
)

const haltHeight = 3

// refusing fails the block at haltHeight.
type refusing struct {
	abci.Application
	fail func() error
}

func (r refusing) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if req.Height == haltHeight {
		return nil, r.fail()
	}
	return r.Application.FinalizeBlock(ctx, req)
}

func TestNodeStaysUpThroughAnUpgradeOfAnotherProcess(t *testing.T) {
	needed := func() error { return errors.New(`UPGRADE "v2" NEEDED`) }
	for name, c := range map[string]struct {
		scheme string
		fail   func() error
	}{"error": {"tcp", needed}, "panic": {"tcp", func() error { panic("upgrade") }}, "grpc": {"grpc", needed}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n, addr := loneValidator(t), appAddress(t, c.scheme)
			stopOld := serveApp(t, addr, refusing{kvstoreInMemory(t), c.fail})
			n.Start("--app", addr)
			n.Fail(fmt.Sprintf("height %d: the application failed in FinalizeBlock: (it |rpc error)", haltHeight))

			n.Env = append(n.Env, "ROWCAST_STAY_UP_ON_APP_FAILURE=true")
			n.Start("--app", addr)
			n.AwaitOutput("the application has failed a block; the node has stopped signing", 1)
			_, err := n.RPC.ABCIQuery(t.Context(), "", []byte("name"))
			must(t, err)
			stopOld()
			n.AwaitOutput("waiting for the application", 1)
			firstMatch(t, fmt.Sprintf(`(?s)(not committing: halted at block %d,.*Blocks +1 to %[1]d\n)`, haltHeight), succeed(t, "status", "--rpc", n.RPCAddr()))

			serveApp(t, addr, kvstoreInMemory(t))
			n.Fail("is back: start the node again")
			n.Start("--app", addr)
			n.AwaitHeight(haltHeight + 2)
		})
	}
}

func TestHaltHeightOfAnotherProcessEndsTheNodeWithStatusZero(t *testing.T) {
	t.Parallel()
	n, addr := loneValidator(t), appAddress(t, "grpc") // CometBFT's socket server can lose the text of an error
	serveApp(t, addr, refusing{kvstoreInMemory(t), func() error { return fmt.Errorf("halt per configuration height %d time 0", haltHeight) }})
	n.Start("--app", addr)
	n.Succeed()
	firstMatch(t, fmt.Sprintf(`(?s)(halt-height.* height=%d.*stopped height=%d)`, haltHeight, haltHeight-1), n.Output())
}

func TestCometBFTSignsOnlyAboveANodeThatWasKilledOrStopped(t *testing.T) {
	t.Parallel()
	n := loneValidator(t)
	dir := dirOf(n)
	privval.LoadFilePVEmptyState(dir.ValidatorKey(), dir.CometState()).LastSignState.Save()
	signs := func(height int64) bool {
		state := privval.LoadFilePV(dir.ValidatorKey(), dir.CometState()).LastSignState
		_, err := state.CheckHRS(height, 99, 3)
		return err == nil
	}
	expectHandover := func(least int64) {
		t.Helper()
		if signed := lastSigned(t, n); signed < least || signs(signed) || !signs(signed+1) {
			text, _ := os.ReadFile(dir.CometState())
			t.Fatalf("the node has signed at height %d, and left %s", signed, text)
		}
	}

	n.Start()
	reached := n.AwaitHeight(3)
	if _, err := node.HandToCometBFT(t.Context(), node.DefaultConfig(n.Home)); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("beside a running node: %v", err)
	}
	n.Kill()
	if signs(1 << 60) {
		t.Fatal("it may sign after a kill")
	}
	release, err := node.HandToCometBFT(t.Context(), node.DefaultConfig(n.Home))
	must(t, err)
	expectHandover(reached)
	proctest.Start(t, nil, "start", "--home", n.Home).Fail("in use")
	must(t, release())

	n.Start() // alone, it could not go on if its own mark kept it from the height in progress
	reached = n.AwaitHeight(reached + 3)
	n.Stop(syscall.SIGTERM)
	expectHandover(reached)

	vote := &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: lastSigned(t, n) + 1}
	must(t, privval.LoadFilePV(dir.ValidatorKey(), dir.CometState()).SignVote(chainOf(t, n), vote))
	n.Start()
	n.AwaitOutput(fmt.Sprintf("CometBFT has signed with this key up to height %d", vote.Height), 1)
}

func chainOf(t *testing.T, n *proctest.Node) string {
	genesis, err := dirOf(n).PeekGenesis(t.Context(), dirOf(n).Genesis())
	must(t, err)
	return genesis.ChainID
}
