package testnet

import (
	"context"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/node"
)

// A node commits only if it is linked to over two thirds of the validators, so
// if all commit, the network is in one piece.
func TestThirtyNodesThatKnowOneAddressAllCommitWithFewPeers(t *testing.T) {
	if testing.Short() {
		t.Skip("runs thirty nodes")
	}
	const validators, target, most = 30, 3, 4 * 3
	network, err := New(t.Context(), Options{Dir: t.TempDir(), Validators: validators, BasePort: AnyPort, Configure: func(_ int, cfg *node.Config) error {
		cfg.P2P.TargetPeers, cfg.RPC.Listen = target, ""
		cfg.Consensus.BlockInterval, cfg.Consensus.TimeoutPropose = 500*time.Millisecond, time.Second
		return nil
	}})
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var group errgroup.Group
	group.Go(func() error { return network.Run(ctx) })
	defer func() {
		stop()
		must(t, group.Wait())
	}()

	var highest int64
	settled := func(height int64) func(context.Context) error {
		return func(context.Context) error {
			for i, n := range network.Nodes() {
				s := n.Status()
				highest = max(highest, s.Height)
				if s.Height < height || s.Peers < target || s.Peers > most {
					return fmt.Errorf("node%d: %+v", i, s)
				}
			}
			return nil
		}
	}
	await.Success(t, "all have a block, and neither too few peers nor too many", settled(1))
	await.Success(t, "all commit with only those peers", settled(highest+2))
}
