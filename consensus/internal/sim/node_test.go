package sim

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/consensus/internal/wal"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/protocols"
)

// node is a machine: what outlives a crash.
type node struct {
	w      *world
	index  int
	key    *chain.PrivKey // nil on a full node
	power  int64
	faulty misbehaviour // nil if it follows the protocol

	skew     time.Duration
	drift    float64 // its clock runs this many times as fast
	slowness time.Duration
	fs       *vfs.MemFS
	store    *store
	mempool  mempool
	crashes  int // faults that hold it down

	links             []*link
	bandwidth         int // bytes a second, each way
	uplink            []*pipe
	sending           bool
	downlinkFree      time.Duration
	heldUntil         [channels]time.Duration // nothing arrives before this
	silentUntil       time.Duration
	bytesIn, bytesOut int

	*process // nil while it is down
}

// process is one life of a node. It plays the engine's part.
type process struct {
	n        *node
	replica  *replica.Replica
	pool     *evidence.Pool
	pipes    map[gossip.PeerID]*pipe
	lastPeer gossip.PeerID
	inbox    []func()
	laneFree [replica.Lanes]time.Duration
	wake     time.Duration // of the earliest timer that is pending
}

func (n *node) String() string { return fmt.Sprint("n", n.index) }
func (n *node) isUp() bool     { return n.process != nil }
func (n *node) isHonest() bool { return n.faulty == nil }
func (n *node) height() int64  { return n.store.state.LastHeight }

func (n *node) clock() time.Time {
	return n.w.genesis.Time.Add(time.Hour + n.skew + time.Duration(float64(n.w.now)*n.drift))
}

func (n *node) start() {
	w, p := n.w, &process{n: n, pipes: map[gossip.PeerID]*pipe{}}
	state := n.store.state
	cfg := replica.Config{
		State: state, Timeouts: w.timeouts, Seed: w.rand.Uint64(), Runtime: p, Store: n.store,
		Executor: app{n}, Mempool: &n.mempool, Codec: w.codec, Verifier: w.verifier, Logger: slog.New(slog.DiscardHandler),
	}
	if n.key != nil {
		log, records, err := wal.Open(n.fs, "wal", state.Height())
		w.check(err)
		key, err := signer.Open(n.fs, "sign_state", *n.key, state.ChainID)
		w.check(err)
		watched := &watchedLog{Log: log}
		cfg.Log, cfg.Records, cfg.Signer = watched, records, watchedSigner{key, n, watched}
	}
	var err error
	p.pool, err = evidence.NewPool(n.store, w.verifier, nil)
	w.check(err)
	p.replica, err = replica.New(cfg)
	w.check(err)
	n.process = p
	p.post(func() {})
	for _, l := range n.links {
		w.dialLater(l, 0)
	}
}

// crash is a loss of power.
func (n *node) crash() {
	for _, l := range n.links {
		n.w.hangUp(l, 0)
	}
	n.process = nil
	n.fs = n.fs.CrashClone(vfs.CrashCloneCfg{})
	n.store.crash(n.w.rand)
}

// later runs f unless the process has ended by then.
func (p *process) later(delay time.Duration, f func()) {
	p.n.w.after(delay, func() {
		if p.n.process == p {
			f()
		}
	})
}

// post queues an input. Those that come close together form one batch.
func (p *process) post(input func()) {
	if p.inbox = append(p.inbox, input); len(p.inbox) == 1 {
		p.later(p.n.w.between(0, p.n.slowness/2), p.step)
	}
}

func (p *process) step() {
	w, now, batch := p.n.w, p.Now(), p.inbox
	p.inbox = nil
	p.replica.Core().SetTime(now)
	for _, input := range batch {
		input()
	}
	wake := p.replica.Flush()
	if wake.IsZero() {
		return
	}
	if !wake.After(now) {
		w.failf("%v asks to be woken in the past", p.n)
	}
	at := w.now + time.Duration(float64(wake.Sub(now))/p.n.drift) + time.Microsecond
	if p.wake <= w.now || at < p.wake {
		p.wake = at
		p.later(at-w.now, func() {
			if p.wake == at {
				p.step()
			}
		})
	}
}

func (p *process) connect(to *pipe) {
	p.lastPeer++
	to.id = p.lastPeer
	p.post(func() {
		p.pipes[to.id] = to
		p.replica.Core().Gossip().AddPeer(to.id)
	})
}

func (p *process) disconnect(to *pipe) {
	p.post(func() {
		delete(p.pipes, to.id)
		p.replica.Core().Gossip().RemovePeer(to.id)
	})
}

// receive takes a message from the other end of reply.
func (p *process) receive(reply *pipe, m protocols.Message) {
	if p.n.faulty != nil && !p.n.faulty.incoming(reply, m) {
		return
	}
	var err error
	if reply.to.faulty != nil {
		// What honest nodes send is known to decode.
		frame, _ := protocols.Encode(m)
		m, err = protocols.Decode(frame)
	}
	var in replica.Input
	if err == nil {
		in, err = p.replica.Verify(m)
	}
	if err != nil {
		p.ban(reply, err)
		return
	}
	p.post(func() {
		if err := p.replica.Apply(reply.id, in); err != nil {
			p.ban(reply, err)
		}
	})
	if in.OpensSquare {
		p.step()
	}
}

func (p *process) ban(reply *pipe, reason error) {
	if reply.to.faulty == nil {
		p.n.w.failf("%v bans the honest %v: %v", p.n, reply.to, reason)
	}
	p.n.w.tracef("%v bans %v: %v", p.n, reply.to, reason)
	p.n.w.judge.tally["bans"]++
	if !reply.closed {
		p.n.w.hangUp(reply.link, banTime)
	}
}

func (p *process) Now() time.Time     { return p.n.clock() }
func (p *process) Publish(core.Event) {}

// Start leaves time both before a job and before its result, for a crash to fall in.
func (p *process) Start(lane replica.Lane, job replica.Job) {
	w := p.n.w
	begin := max(p.laneFree[lane], w.now) + w.between(0, p.n.slowness/8)
	end := begin + w.between(0, p.n.slowness/8)
	p.laneFree[lane] = end + 1
	p.later(begin-w.now, func() {
		then, err := job(context.Background())
		if err != nil {
			w.failf("%v stops: %v", p.n, err)
		}
		if then != nil {
			p.later(end-begin, func() { p.post(then) })
		}
	})
}

func (p *process) Send(to gossip.PeerID, m protocols.Message) {
	if pipe := p.pipes[to]; pipe != nil && !pipe.closed {
		pipe.send(m)
	}
}

func (p *process) SendData(to gossip.PeerID, load func() protocols.Message) {
	pipe := p.pipes[to]
	switch {
	case pipe == nil || pipe.closed:
	case p.n.faulty == nil:
		pipe.putData(load)
	default:
		if m := load(); m != nil {
			pipe.send(m)
		}
	}
}
