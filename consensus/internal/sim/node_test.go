package sim

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/consensus/internal/wal"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/signer"
)

// noSeat is the seat of a node without a key.
const noSeat = -1

// node is a machine: what outlives a crash.
type node struct {
	w      *world
	index  int
	seat   int
	faulty *attacker // nil if it follows the protocol

	skew     time.Duration
	drift    float64 // its clock runs this many times as fast
	slowness time.Duration
	disk     *disk
	store    *store
	mempool  mempool

	holds    int           // faults that keep it down
	appDelay time.Duration // the longest that a call of its application takes
	bug      func(height int64, o *chain.Outcome)

	remoteKey *remoteKey // nil if the key is in the process

	dossier dossier

	links        []*link
	bandwidth    int // bytes a second, each way
	uplink       []*pipe
	sending      bool
	downlinkFree time.Duration
	heldUntil    [channels]time.Duration // nothing arrives before this
	silentUntil  time.Duration

	*process // nil while it is down
}

func (w *world) addNode(seat int) *node {
	n := &node{
		w: w, index: len(w.nodes), seat: seat, disk: newDisk(), store: w.newStore(), dossier: newDossier(),
		drift: 1, slowness: time.Millisecond, bandwidth: 12 << 20,
	}
	if seat != noSeat {
		w.check(signer.Create(n.disk, recordPath))
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (n *node) String() string           { return fmt.Sprint("n", n.index) }
func (n *node) isUp() bool               { return n.process != nil }
func (n *node) isHonest() bool           { return n.faulty == nil }
func (n *node) key() chain.PrivKey       { return n.w.plan.keys[n.seat] }
func (n *node) isIn(s seats) bool        { return n.seat != noSeat && s.has(n.seat) }
func (n *node) machine() *voting.Machine { return n.replica.Core().Machine() }

// height is the first that the node has not executed.
func (n *node) height() int64 { return n.store.states[0].InitialHeight + int64(len(n.store.states)-1) }

func (n *node) validates(height int64) bool {
	return n.seat != noSeat && n.w.plan.at(height).powers[n.seat] > 0
}

func (n *node) clock() time.Time {
	return n.w.genesis.Time.Add(n.skew + time.Duration(float64(n.w.now)*n.drift))
}

func (n *node) start() {
	w := n.w
	w.tracef("%v starts", n)
	// The executor's handshake replays the blocks that are decided and not executed.
	for _, d := range n.store.decisions[len(n.store.states)-1:] {
		n.execute(d.Block, d.id)
	}
	p := &process{n: n, pipes: map[gossip.PeerID]*pipe{}, reports: map[chain.Offence]bool{}, vetted: map[tenure]int{}}
	state := n.store.state()
	cfg := replica.Config{
		State: state, Timeouts: w.timeouts, Idles: w.idles, Seed: w.rand.Uint64(), Runtime: p, Store: n.store,
		Executor: app{p}, Mempool: &n.mempool, Codec: w.codec, Verifier: w.verifier, Logger: slog.New(slog.DiscardHandler),
	}
	if n.seat != noSeat {
		log, records, err := wal.Open(n.disk, logDir, state.Height())
		w.check(err)
		p.log = &watchedLog{Log: log}
		cfg.Log, cfg.Records, cfg.Signer = p.log, records, p.openSigner()
	}
	var err error
	p.pool, err = evidence.NewPool(n.store, w.verifier, nil)
	w.check(err)
	p.replica, err = replica.New(cfg)
	w.check(err)
	n.process = p
	p.post(func() {})
	p.pollLater()
	for _, l := range n.links {
		w.dialLater(l, 0)
	}
}

// crash is a loss of power.
func (n *node) crash() {
	n.w.tracef("%v crashes", n)
	for _, l := range n.links {
		n.w.hangUp(l, 0)
	}
	n.process = nil
	n.disk = n.disk.afterPowerCut(n.w)
	n.store.crash(n.w.rand)
}

// hold keeps a node down until each hold is released.
func (n *node) hold() {
	if n.holds++; n.isUp() {
		n.crash()
	}
}

func (n *node) release() {
	if n.holds--; n.holds == 0 {
		n.start()
	}
}
