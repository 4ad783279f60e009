// Package exchange decides which transactions a node offers or pushes to its
// peers, which it asks for, and in what order it checks them. docs/mempool.md has
// the rules.
//
// It has no clock, goroutine, lock or I/O. Frames go in through Receive. Frames
// to send are pulled with Next, and transactions to check with Take, so nothing
// queues up behind a slow peer or application; a wake function says when a pull
// is worth while.
package exchange

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// Pool is the node's transactions, by short ID.
type Pool interface {
	// Has reports whether there is no use for this transaction from a peer that
	// offered it after committing the given height.
	Has(id uint64, height int64) bool
	// Pending returns a nil hash if the transaction is not pending.
	Pending(id uint64) (hash *chain.Hash, tx []byte)
	Len() int
	Room() (txs int, bytes int64)
}

// Tx is a transaction with its hashes.
type Tx struct {
	ID   uint64
	Hash chain.Hash
	Body []byte
}

// Exchange is one node's side of all its sessions.
type Exchange struct {
	pool       Pool
	ids        *Shortener
	maxTxBytes int
	wakeTaker  func()
	height     int64 // the last committed
	peers      []*Peer
	sessions   uint64 // how many there have been

	lists lists
	log   log

	// claims has the latest request for each body that an unsettled offer asked
	// for, or an earlier one that brought it. A push counts as an answered request.
	claims   map[uint64]*slot
	reserved amount // what unsettled offers asked for, or pushed
	// epoch changes whenever something that an offer counted on may have gone.
	epoch uint64

	held  map[uint64]int64 // the height whose block has the transaction
	pause *Pause           // the latest

	turn  int    // the index of the peer that Take tries first
	taken *offer // until Checked
	batch []Candidate
}

// amount measures transactions.
type amount struct {
	txs   int
	bytes int64
}

func (a *amount) add(b amount)    { a.txs, a.bytes = a.txs+b.txs, a.bytes+b.bytes }
func (a *amount) remove(b amount) { a.txs, a.bytes = a.txs-b.txs, a.bytes-b.bytes }

// cost is what the transactions take of a window or an allowance.
func (a amount) cost() int64 { return a.bytes + bodyCost*int64(a.txs) }

// New returns an exchange without peers. wakeTaker is called when Take may have
// something new. Like a peer's wake function, it must not block or call back.
func New(pool Pool, salt Salt, maxTxBytes int, wakeTaker func()) *Exchange {
	return &Exchange{
		pool: pool, ids: NewShortener(salt), maxTxBytes: maxTxBytes, wakeTaker: wakeTaker,
		lists:  lists{byName: map[uint64]*list{}, generation: 1},
		claims: map[uint64]*slot{}, held: map[uint64]int64{}, epoch: 1,
	}
}

// Connect begins a session. wake is called when Next may have something new.
func (e *Exchange) Connect(salt Salt, wake func()) *Peer {
	e.sessions++
	p := &Peer{session: e.sessions, ids: NewShortener(salt), wake: wake, pace: pace{window: minWindow}}
	p.tag = p.ids.tag()
	e.peers = append(e.peers, p)
	return p
}

// Disconnect ends a session, and leaves what was asked of it to others.
func (e *Exchange) Disconnect(p *Peer) {
	e.peers = slices.DeleteFunc(e.peers, func(q *Peer) bool { return q == p })
	for len(p.offers) > 0 {
		e.settle(p)
	}
}

// Committed follows the pool's removal of a block's transactions.
func (e *Exchange) Committed(height int64) {
	e.height = height
	for id, heldFor := range e.held {
		if heldFor <= height {
			delete(e.held, id)
		}
	}
	e.sweep()
	e.Dropped()
}

// Dropped follows any other removal from the pool.
func (e *Exchange) Dropped() {
	e.lists.generation++
	e.replan()
	e.wakeGranters()
}

func (e *Exchange) wakeGranters() {
	for _, p := range e.peers {
		if e.grantDue(p) {
			p.wake()
		}
	}
}

// Backlog returns how much peers have offered that is yet to be checked.
func (e *Exchange) Backlog() (txs int, bytes int64) {
	return e.lists.backlog.txs, e.lists.backlog.bytes
}

// replan has every offer look again at what it lacks.
func (e *Exchange) replan() {
	e.epoch++
	e.wakeFetchers()
}

func (e *Exchange) wakeFetchers() {
	for _, p := range e.peers {
		if len(p.offers) > 0 {
			p.wake()
			e.wakeTaker()
		}
	}
}

// alarm is the earliest of some moments, or zero.
type alarm struct{ at time.Time }

func (a *alarm) set(t time.Time) {
	if !t.IsZero() && (a.at.IsZero() || t.Before(a.at)) {
		a.at = t
	}
}

// reached reports whether t has come, and sets the alarm for it if not.
func (a *alarm) reached(now, t time.Time) bool {
	if now.Before(t) {
		a.set(t)
		return false
	}
	return true
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
