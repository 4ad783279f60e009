package blocksync

import (
	"time"

	"github.com/rowcast/rowcast/rowset"
)

// The numbers that tune blocksync. docs/protocol.md quotes most of them.

// Noticing that the node is behind.
const (
	// statusInterval is how often an idle peer is asked for its height. A busy one
	// tells it with every answer.
	statusInterval = 3 * time.Second
	// minLag is how many blocks a peer must be ahead to start a sync. Consensus
	// closes smaller gaps itself, without a pause in voting.
	minLag = 3
	// tick is how often deadlines and the list of peers are looked at, and so how
	// far a grace or a backoff may be overrun.
	tick = 200 * time.Millisecond
)

// Pausing consensus. Each block earns time to wait for the next: see applier.credit.
const (
	// maxCredit is the longest that consensus stays paused for blocks that do not come.
	maxCredit = 2 * time.Second
	// leastEarned keeps a sync of very quick blocks from ending early. It is below
	// the time that a network needs to make one.
	leastEarned = 2 * time.Millisecond
)

// Downloading ahead. It is measured in weight, not in blocks, so that memory is
// bounded at any block size: see weigh.
const (
	// windowWeight bounds what is downloaded ahead of execution, in bytes. The next
	// two blocks may come on top of it.
	windowWeight = 32 << 20
	// signatureWeight is what a commit's entry counts for in the window. It keeps
	// the signatures of a full window within the Verifier's memory of good ones.
	signatureWeight = 4 << 10
	// spanWeight is about what one request asks for, unless a single block is more. The
	// window holds the requests of four peers, and some answers that have come out of turn.
	spanWeight = windowWeight / 12
	// requestsPerPeer is how many may be open at once. After a failure it is one.
	requestsPerPeer = 2
	// keepStream is how long a stream is kept for the next request.
	keepStream = 3 * time.Second
	// firstWeight is the guess at a block's weight. It keeps the first request to
	// the two blocks that begin a pause, which have the link and the cores to
	// themselves for headStart, so that they come soon.
	firstWeight = spanWeight / 2
	headStart   = 200 * time.Millisecond
)

// Slow peers. They are left alone for a while and never banned, since the slow link
// may be ours.
const (
	// assumedPeerRate is the weight a second that a peer is credited with until it is
	// measured, or the slowest peer's if that is less: reconnecting gains nothing.
	assumedPeerRate = 8 << 20
	// A request fails if it falls below minRate after requestGrace. No peer is rated
	// lower than that.
	minRate      = 16 << 10 // bytes a second
	requestGrace = 5 * time.Second
	// Bytes may be padding, so the request that execution waits for also fails once,
	// after laggardGrace, it has taken laggardRatio times as long as another peer would.
	laggardGrace = time.Second
	laggardRatio = 8
	// After a failure a peer is not asked, nor is its claim believed, for a time that
	// doubles between these.
	minBackoff = 500 * time.Millisecond
	maxBackoff = 30 * time.Second
)

// DefaultServeRate is the bytes a second that one peer is served at most.
const DefaultServeRate = 128 << 20

// Serving.
const (
	// serveBurst is the most that a peer's rate lets through at once.
	serveBurst = 1 << 20
	// blockCost is what a block, or a request, counts for on top of its bytes.
	blockCost = 4 << 10
	// streamsPerPeer leaves room for streams that a client has just cancelled.
	streamsPerPeer = 4 * requestsPerPeer
	// maxAnswerBytes ends an answer after the block that passes it. It is above
	// spanWeight, so that a request of the usual size is answered whole.
	maxAnswerBytes = 8 << 20
	// readBytes is how much of a block a stream reads from the store at once. It
	// holds a whole number of rows of any width.
	readBytes = 2 * rowset.MaxWidth * rowset.ShareSize
	// ioTimeout is how long a client may keep a read or a write waiting.
	ioTimeout = 30 * time.Second
	// awaitStream is how long a stream stays open for the client's next request.
	awaitStream = 2 * keepStream
	// knownClients bounds the peers whose rate and streams are remembered.
	knownClients = 1024
)

// Reporting progress.
const (
	// rateInterval is the shortest time over which the rate of blocks is sampled.
	rateInterval = 500 * time.Millisecond
	// reportInterval lies between lines in the log, which quote that rate.
	reportInterval = 5 * time.Second
	// warnInterval lies between warnings that every peer has pruned the next block.
	warnInterval = 30 * time.Second
)

// Each line reads "the first is at least the second", and compiles only while that holds.
const (
	_ = uint64(maxCredit - leastEarned)
	_ = uint64(assumedPeerRate - minRate)
	_ = uint64(maxBackoff - minBackoff)
	_ = uint64(serveBurst - blockCost)
	_ = uint64(maxAnswerBytes - spanWeight)
	_ = uint64(reportInterval - rateInterval)
)
