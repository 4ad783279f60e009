package watch

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/node/internal/parts"
)

const (
	// farewell is the longest that a node which was set to halt stays for peers that may lack its last block.
	farewell         = 5 * time.Second
	farewellInterval = 50 * time.Millisecond
)

// Halted returns the block that the application has failed and words for people, or 0 and "".
func (n *Node) Halted() (height int64, why string) {
	switch halt := n.Executor.Halt(); {
	case halt == nil:
		return 0, ""
	case halt.IsRequested:
		return halt.Height, fmt.Sprintf("the application is set to halt at block %d, so the node is stopping", halt.Height)
	default:
		return halt.Height, fmt.Sprintf("halted at block %d, and signing nothing until it is restarted with an application that executes that block: %.500v",
			halt.Height, halt.Cause)
	}
}

// Halt tells of a block that the application has failed, and ends the node if that was asked for.
func (n *Node) Halt(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-n.Executor.Halted():
	}
	halt := n.Executor.Halt()
	if !halt.IsRequested {
		n.Log.Error("the application has failed a block; the node has stopped signing, and stays up to serve peers and clients",
			"height", halt.Height, "err", halt.Cause, "remedy", "upgrade or repair the application, and restart the node")
		return nil
	}
	n.Log.Info("halting, as the application's halt-height or halt-time asks; the block is decided, and not executed", "height", halt.Height)
	mayLackIt := func(p consensus.PeerStatus) bool { return p.Height <= halt.Height }
	end := time.Now().Add(farewell)
	return every(ctx, farewellInterval, func(now time.Time) error {
		if now.Before(end) && slices.ContainsFunc(n.Engine.Status().Peers, mayLackIt) {
			return nil
		}
		return parts.ErrDone
	})
}
