package exchange

import (
	"time"

	"github.com/rowcast/rowcast/protocols"
)

// The numbers that tune the exchange. docs/mempool.md quotes most of them.

// Both sides of a session must agree on these: a peer that goes past one is banned.
const (
	maxBatchTxs   = protocols.MaxBatchTxs
	maxBatchBytes = protocols.MaxBatchBytes
	maxFrameItems = protocols.MaxFrameItems

	// openOffers is how many of a peer's offers may be unsettled, and so how many
	// the peer has to remember.
	openOffers = 512
	// openRequests is how many requests for bodies may be unanswered.
	openRequests = 128
	// bodyCost is counted for each body beside its bytes, in allowances and windows.
	bodyCost = 16
)

// Offering. A push costs about 250 bytes in packet headers and relays' offers,
// so a steady trickle from clients is gathered for longer than a flood.
const (
	// A batch of worthBytes goes after floodInterval. One that fills up goes at once.
	worthBytes    = 4 << 10
	floodInterval = 10 * time.Millisecond
	// Smaller ones go at this pace, with a few at once after a quiet spell.
	trickleInterval = 20 * time.Millisecond
	trickleBurst    = 3

	// relayDelay is the longest that a batch from a peer waits for a frame that is
	// leaving anyway. Most peers get it from its origin meanwhile.
	relayDelay = 50 * time.Millisecond
)

// A peer's window is the bytes that may be asked of it and not yet here. Votes share
// the connection, so it grows only while answers take little longer than the quickest
// did, and shrinks when they queue.
const (
	// minWindow is also the first. It is one full batch, since a few peers' worth
	// must fit a slow uplink and its queue.
	minWindow = maxBatchBytes + bodyCost*maxBatchTxs
	maxWindow = 2 << 20
	// How much longer than the quickest an answer took. Between the two, the window stays.
	growBelow   = 40 * time.Millisecond
	shrinkAbove = 80 * time.Millisecond
)

// Pushing: see allowance.
const (
	// maxAllowance bounds what one peer may push, and has pushed and is unchecked.
	// maxAllowances bounds that of all peers.
	maxAllowance  = minWindow
	maxAllowances = 16 << 20
	// minRenewal is the least that is worth telling a peer.
	minRenewal = 4 << 10

	// What a peer pushed for nothing returns to its allowance at a byte for each
	// forgiveInterval, and a byte for each usefulPerWasted that the pool takes from it.
	forgiveInterval = time.Millisecond
	usefulPerWasted = 32

	// pushPatience is how long a relay's offer waits for the origin's push, which on
	// a slow uplink leaves after those to other peers. The size adds to it.
	pushPatience = 250 * time.Millisecond
)

// Fetching ahead of CheckTx.
const (
	// lookahead bounds how far past a peer's first offer bodies are fetched. Each
	// transaction counts lookCost, and its size if it is lacking. What is in flight
	// counts too, so a window wider than this could not be filled.
	lookahead = 4 << 20
	lookCost  = 256
	// maxReserved bounds the unchecked bodies of all peers, but for those of each
	// one's first offer: nobody can use up the room of others.
	maxReserved = 32 << 20
	// lookInterval keeps a peer from having us search the same offers without end.
	lookInterval = 10 * time.Millisecond
)

// Peers that withhold. A body is asked of one peer, and the others that offer it
// wait for that request: see pace.patience.
const (
	// The wait grows with the waiting peer's usual delay, from basePatience to
	// maxPatience. The size adds to either.
	basePatience    = 400 * time.Millisecond
	maxPatience     = 3 * time.Second
	patiencePerByte = time.Microsecond // as on a link of 8 Mbit/s
	// maxWaits is how many other peers in a row an offer waits for, so that
	// withholders cannot take turns.
	maxWaits = 3

	// For demotionTerm after a peer has kept another waiting, its offers lie for
	// demotionDelay, in which others may offer the same, relays included.
	demotionTerm  = 10 * time.Second
	demotionDelay = 250 * time.Millisecond

	// answerTimeout ends a session whose peer leaves a request open, or whose offers
	// hold room in the pool for a height that stays far off. Others have long been
	// asked by then.
	answerTimeout = 30 * time.Second
)

// Giving way to a block that is arriving: see Pause and Hold.
const (
	// maxPause is the longest that no bodies are asked for.
	maxPause = time.Second
	// minRest follows a pause that ran out, so that pauses cannot starve the pool.
	minRest = 250 * time.Millisecond
	// maxHeld bounds the transactions that go unfetched because a block has them.
	maxHeld = 1 << 19
)

// What is remembered, so that an offer can be a name alone, or be left out.
const (
	// recentCost bounds the lists that are kept only in case a peer names them.
	// A list costs its length and listCost.
	recentCost = 1 << 17
	listCost   = 16
	// logSlack is how many departed transactions the log may always name. Until it is
	// condensed its batches stay whole, and keep the names that peers know.
	logSlack = 4096
	// maxHolders bounds the sessions that a list remembers. Others are offered it back.
	maxHolders = 64
)

// Each line reads "the first is at least the second", and compiles only while that holds.
const (
	_ = uint64(maxBatchBytes - worthBytes)
	_ = uint64(trickleInterval - floodInterval)
	_ = uint64(maxWindow - minWindow)
	_ = uint64(minWindow - maxAllowance)
	_ = uint64(maxAllowance - (maxBatchBytes + bodyCost*maxBatchTxs))
	_ = uint64(maxReserved - maxAllowances)
	_ = uint64(basePatience - pushPatience)
	_ = uint64(shrinkAbove - growBelow)
	_ = uint64(lookahead - maxWindow)
	_ = uint64(maxReserved - lookahead)
	_ = uint64(maxPatience - basePatience)
	_ = uint64(demotionDelay - relayDelay)
	_ = uint64(answerTimeout - maxWaits*maxPatience)
	_ = uint64(recentCost - (maxBatchTxs + listCost))
)
