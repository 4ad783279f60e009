package gossip

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/protocols"
)

// Effect is work that gossip asks of its driver.
type Effect interface{ effect() }

// Send queues a message for a peer.
type Send struct {
	To      PeerID
	Message protocols.Message
}

// SendRow sends a row from memory or, failing that, from the store.
type SendRow struct {
	To     PeerID
	Height int64
	Data   chain.DataID
	Index  int
}

// SendHead sends a decided block's head from the store.
type SendHead struct {
	To     PeerID
	Height int64
}

// SendTxs answers a request for transactions of a square in memory.
type SendTxs struct {
	To   PeerID
	Data chain.DataID
	Want protocols.WantTxs
}

// LayOut asks for rows to be made from the mempool, as a hint says, and added
// to their square. It comes once more if transactions are then fetched. The
// result goes to Gossip.LaidOut.
type LayOut struct {
	Data    chain.DataID
	Hint    *protocols.Hint
	Fetched []hint.Fetched
}

// OpenSquare says that rows of this head's square are about to arrive.
type OpenSquare struct{ Head *chain.Head }

// Check asks for a block to be rebuilt from its rows and validated. The result
// goes to Gossip.Checked.
type Check struct {
	ID   chain.BlockID
	Head *chain.Head
}

// DropBlock says that a block will not be referred to again.
type DropBlock struct{ ID chain.BlockID }

// DropSquare frees a square's rows.
type DropSquare struct {
	Height int64
	Data   chain.DataID
}

// LoadCommit asks the store for a height that a peer is still deciding. The
// result goes to Gossip.CommitLoaded.
type LoadCommit struct {
	For    PeerID
	Height int64
}

func (Send) effect()       {}
func (SendRow) effect()    {}
func (SendHead) effect()   {}
func (SendTxs) effect()    {}
func (LayOut) effect()     {}
func (OpenSquare) effect() {}
func (Check) effect()      {}
func (DropBlock) effect()  {}
func (DropSquare) effect() {}
func (LoadCommit) effect() {}
