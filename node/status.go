package node

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// Status is where a node stands. The totals count from New.
type Status struct {
	ChainID    string
	Height     int64 // of the last executed block; 0 before the first
	Round      int32 // in which the next block is being decided
	Peers      int   // that take part in consensus with this node
	PendingTxs int

	// CatchingUp is set during a sync, and whenever else the node has reason to
	// doubt that it is current, as when it has no peers.
	CatchingUp bool
	Sync       blocksync.Progress

	// NotSigning is why the sign state keeps this validator from signing, in words
	// for people. It is empty if nothing does, and on a node that is no validator.
	NotSigning string
	// Stalled is why the node is not committing, in words for people. It is empty while it is.
	Stalled string

	Txs                int64 // in executed blocks
	BlockBytes         int64 // of executed blocks: transactions and heads
	BlockBytesReceived int64 // from peers, as proposals, heads and rows
	BytesReceived      int64 // from peers in all, with votes and pending transactions
}

// Status returns the node's state now, or as it was when it stopped.
func (n *Node) Status() Status {
	state, engine, traffic := n.executor.State(), n.engine.Status(), n.host.Traffic()
	progress := n.syncer.Progress()
	return Status{
		ChainID:    state.ChainID,
		Height:     state.LastHeight,
		Round:      engine.Round,
		Peers:      len(engine.Peers),
		PendingTxs: n.pool.Len(),

		CatchingUp: catchingUp(progress, engine),
		Sync:       progress,
		NotSigning: n.silence().Reason,
		Stalled:    n.whyStalled(),

		Txs:                n.txs.Load(),
		BlockBytes:         n.blockBytes.Load(),
		BlockBytesReceived: traffic.ByProtocol[n.host.ProtocolID("data")].In,
		BytesReceived:      traffic.In,
	}
}

func catchingUp(sync blocksync.Progress, engine consensus.Status) bool {
	return sync.Active || engine.Behind
}

// Addrs returns the multiaddrs, with its peer ID, at which the node can be dialled.
func (n *Node) Addrs() []string { return slices.Clone(n.addrs) }

// RPCAddr returns the host and port of the RPC, or "" if that is off.
func (n *Node) RPCAddr() string {
	if n.rpc == nil {
		return ""
	}
	return n.rpc.Addr()
}

func (n *Node) countBlock(c executor.Committed) {
	size := proto.Size(c.Block.ToProto())
	for _, tx := range c.Block.Txs {
		size += len(tx)
	}
	n.blockBytes.Add(int64(size))
	n.txs.Add(int64(len(c.Block.Txs)))
}
