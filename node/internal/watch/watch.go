// Package watch looks at a running node from outside, and tells its operator what
// is wrong: why it does not commit, why its key does not sign, and what the chain's
// state rules out. The words for a stall come from package stall.
package watch

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/signer"
)

// minStall outlasts the ways in which a doubt ends by itself at one height.
const minStall = 3 * time.Second

// Node is what is watched.
type Node struct {
	Dir      home.Dir
	Genesis  *chain.Genesis
	Timeouts consensus.Timeouts
	Key      *custody.Key   // nil on a node that never votes
	Signer   *signer.Signer // likewise
	App      executor.Conns
	Executor *executor.Executor
	Host     *host.Host
	Engine   *consensus.Engine
	Syncer   *blocksync.Syncer
	Log      *slog.Logger

	PeersSetting string // what the operator calls p2p.bootstrap

	stalled              atomic.Pointer[stalled]
	lacksRoom, lacksSeat bool // as last told
}

func (n *Node) silence() Silence { return Judge(n.Key, n.Signer, n.Executor.State) }

// every calls look until ctx ends or it fails.
func every(ctx context.Context, interval time.Duration, look func(now time.Time) error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		if err := look(time.Now()); err != nil {
			return err
		}
	}
}
