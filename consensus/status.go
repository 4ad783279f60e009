package consensus

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/consensus/internal/gossip"
)

// Status is where a node and its peers are. Its slice is read-only.
type Status struct {
	Height int64
	Round  int32
	Step   string
	Peers  []PeerStatus
	// Behind is set while the node has reason to doubt that it is current: most
	// peers say that they are over a height ahead, it hears from none and the
	// chain can move without it, or its own key has signed at a later height.
	Behind bool

	// Totals since the start: the rows that fetched blocks needed, and the rows
	// that arrived, useful or not.
	RowsNeeded, RowsReceived int64
	// Of the needed rows, those that came from peers and from the mempool.
	RowsUseful, RowsFromMempool int64
	// LinkOverruns counts the times that more rows of a block crossed one
	// connection, both ways together, than the block needs. It should stay 0.
	LinkOverruns int64
	// Totals of peers' votes: those for an earlier height or round, and those already held.
	LatePrevotes, LatePrecommits, DuplicateVotes int64
}

// PeerStatus is the height that a peer claims. [Engine.RoundState] tells more.
type PeerStatus struct {
	ID           peer.ID
	Height       int64
	RowsReceived int64 // from it, in this session
}

// Status returns the state after the loop's latest batch. It never blocks.
func (e *Engine) Status() Status { return *e.status.Load() }

func (e *Engine) publishStatus() {
	machine, counts := e.replica.Core().Machine(), e.replica.Counts()
	rows := e.replica.Core().Gossip().Counts()
	status := &Status{
		Height: machine.Height(), Round: machine.Round(), Step: machine.Step().String(),
		Peers:      make([]PeerStatus, 0, len(e.peers)),
		RowsNeeded: counts.RowsNeeded, RowsReceived: counts.RowsReceived,
		RowsUseful: rows.RowsUseful, RowsFromMempool: rows.RowsLaidOut, LinkOverruns: rows.Overruns,
		LatePrevotes: counts.LatePrevotes, LatePrecommits: counts.LatePrecommits, DuplicateVotes: counts.DuplicateVotes,
	}
	heard, ahead := 0, 0
	e.replica.Core().Gossip().Peers(func(id gossip.PeerID, s *gossip.PeerRoundState) {
		status.Peers = append(status.Peers, PeerStatus{e.peers[id].ID(), s.Height, e.rowsFrom[id]})
		if s.Height > 0 {
			heard++
		}
		if s.Height-1 > status.Height {
			ahead++
		}
	})
	status.Behind = 2*ahead > heard || heard == 0 && !machine.CanBlock() || e.replica.Core().IsBehindItsKey()
	e.status.Store(status)
}
