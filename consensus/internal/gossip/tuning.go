package gossip

import "time"

// The numbers that tune gossip. docs/protocol.md quotes most of them.

// Relaying votes: see routes.
const (
	// relayDelay is how long a vote is held back from a peer that expects it by
	// another route. It is also how long the peer on that route can delay it.
	relayDelay = 200 * time.Millisecond
	// hasVoteDelay is how long a node waits to tell those who hold a vote back that
	// it has come. On a quick chain the height is over first, and nothing is said.
	// What is left of relayDelay is the time that the news has to reach them.
	hasVoteDelay = 20 * time.Millisecond

	// repairInterval is how long a peer sits in one round before we check that it
	// kept the votes that it was sent. It is also how long one is presumed to have
	// followed us to a new height.
	repairInterval = 500 * time.Millisecond
	// rollGap coalesces the answers to a roll call.
	rollGap = 50 * time.Millisecond
)

// Sending a block unasked, which saves a round trip and risks a needless copy.
const (
	// smallBlock is the most that a proposer or a route pushes whole. Larger blocks are striped.
	smallBlock = 64 << 10
	// relayPush is the most that anyone else pushes. A peer may get one copy from
	// each neighbour, so it must cost less than the round trip it saves. A block
	// that everyone pushes has no use for a hint, so only larger ones have one.
	relayPush = 6 << 10
	// A hint of up to smallHint always goes unasked. A larger one is wasted on each
	// neighbour whose mempool turns out empty, so it goes only if the last block's was
	// at least half as large, and never above largeHint.
	smallHint = 16 << 10
	largeHint = 1 << 20
)

// Offering rows: see stripes.
const (
	// announceGap coalesces the announcements of rows that arrive in a burst.
	announceGap = 10 * time.Millisecond
	// minRelayPatience is the least that a proposer leaves a neighbour to its other
	// peers before it deals a spare row, which would race theirs on the busiest link.
	minRelayPatience = 150 * time.Millisecond
	// patientRows is how many spare rows show that a neighbour has no relays to wait for.
	patientRows = 4
	// stripePatience is how long a neighbour may go without asking for a row before
	// it is offered all of them. It runs from the same moment as minRelayPatience.
	stripePatience = time.Second
)

// A peer's window is what may be asked of it at once. It is kept near what the path
// holds, because votes share a connection with whatever is queued.
const (
	// firstWindowRows is the window until the peer is measured. It is also how much of
	// a stripe the proposer pushes, so that the receiver counts on all of those rows.
	firstWindowRows = 3
	// The measured window stays between these.
	minWindowBytes = 64 << 10
	maxWindowBytes = 4 << 20
)

// When a peer is late, it loses its window and others are asked: see flow.deadline.
const (
	// These are assumed of a peer until it has been measured. Its patience is never
	// worked out from a lower rate.
	assumedRoundTrip = 250 * time.Millisecond
	assumedRate      = 256 << 10 // bytes a second

	// minPatience is the least that a request is given, however quick the peer has been.
	minPatience = 500 * time.Millisecond
	// maxSlowdown is how far a rise in the usual latency helps a request that is
	// already waiting. The rise may be the work of the peer that owes it.
	maxSlowdown = 250 * time.Millisecond
	// headPatience is how long a head is awaited before one more peer is asked. It is
	// short of minPatience: no row can be fetched meanwhile, and a copy costs little.
	headPatience = 250 * time.Millisecond

	// A late peer is tried with single requests, at waits that double between these.
	// maxRetry is also the most that one delivery counts for in a peer's latency.
	minRetry = 250 * time.Millisecond
	maxRetry = 4 * time.Second
)

// Once every missing row is asked for, the block is as late as the longest queue
// on a slow link. So a peer with nothing to do takes over the end of that queue,
// at the cost of a row that may come for nothing.
const (
	// minGain is how much sooner the row must be expected.
	minGain = 150 * time.Millisecond
	// rowsPerReplace bounds the cost, to one row in so many of the block's.
	rowsPerReplace = 16
)

// Making rows from the mempool. The rows that a hint promises are not fetched
// meanwhile, so each wait has an end.
const (
	// hintPatience is how long rows are left unasked for a hint to arrive.
	hintPatience = time.Second
	// gapPatience is how long missing transactions wait for a peer to be done.
	// Only such a peer knows them to be the block's.
	gapPatience = 500 * time.Millisecond
	// maxDetour bounds the whole attempt, both of those waits included. It is the most
	// that a faulty peer can hold a block up, and that the round waits longer for it.
	maxDetour = 2 * time.Second
	// distrustHeights is how long a peer's hints are ignored once one was late or
	// false. It may only have passed that one on, so it is never banned.
	distrustHeights = 32
)

// Bounds on what a height, or a peer, can make us keep and do.
const (
	// spareBlocks is how many blocks of past rounds are kept in case they return.
	spareBlocks = 2
	// maxOffers is how many blocks a peer is remembered to have. It is above what an
	// honest one holds at once: those that it wants, and spareBlocks.
	maxOffers = 16
	// maxVettings is how many precommits of one validator and round an honest peer
	// can send: a vote set holds no more.
	maxVettings = 3
	// maxOpenClaims is how many answers to VoteSetMaj23 a peer can save up. Each may
	// have votes sent again, and repairInterval sets the pace at which it earns them.
	maxOpenClaims = 16
)

// Each line reads "the first is at least the second", and compiles only while that holds.
const (
	_ = uint64(relayDelay - hasVoteDelay)
	_ = uint64(smallBlock - relayPush)
	_ = uint64(largeHint - smallHint)
	_ = uint64(stripePatience - minRelayPatience)
	_ = uint64(maxWindowBytes - minWindowBytes)
	_ = uint64(minPatience - headPatience)
	_ = uint64(maxRetry - minRetry)
	_ = uint64(maxDetour - (hintPatience + gapPatience))
	_ = uint64(maxOffers - (spareBlocks + 1))
)
