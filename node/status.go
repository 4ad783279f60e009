package node

import (
	"slices"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/internal/home/addrs"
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

	// NotSigning is why the sign state or a remote signer keeps this validator from signing, in words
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
		Stalled:    n.watch.Stalled(),

		Txs:                n.txs.Load(),
		BlockBytes:         n.blockBytes.Load(),
		BlockBytesReceived: traffic.ByProtocol[n.host.ProtocolID("data")].In,
		BytesReceived:      traffic.In,
	}
}

// Addrs returns the multiaddrs, with its peer ID, at which the node can be dialled.
func (n *Node) Addrs() []string { return slices.Clone(n.addrs) }

// RPCAddr returns the host and port of the RPC, or "" if that is off.
func (n *Node) RPCAddr() string { return n.rpcAddr() }

// Addrs returns the multiaddrs, with its peer ID, at which other nodes can dial
// the node of cfg.Home: those it announces, if any, and otherwise where it
// listens, or would if it were running. Of the latter, those that reach furthest
// come first, and TCP before QUIC, WebSocket and WebTransport.
func Addrs(cfg Config) ([]string, error) {
	if err := cfg.refusal(func(key string) bool { return key == "p2p.listen" || key == "p2p.announce" }); err != nil {
		return nil, err
	}
	found, err := addrs.OfHome(cfg.dir(), cfg.P2P.Listen, cfg.P2P.Announce)
	return found, cfg.renamed(err)
}
