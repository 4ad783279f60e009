package sim

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/protocols"
)

// process is one life of a node. It plays the engine's part.
type process struct {
	n        *node
	replica  *replica.Replica
	log      *watchedLog
	record   *signer.Signer
	pool     *evidence.Pool
	pipes    map[gossip.PeerID]*pipe
	lastPeer gossip.PeerID
	inbox    []func()
	wake     time.Duration // of the earliest timer that is pending
	idleAt   int64         // the last height at which it has waited for a transaction

	lanes    [replica.Lanes]lane
	spent    time.Duration // by the job that is running
	isPaused bool          // blocksync holds the ordered lane

	// For the judge.
	reports         map[chain.Offence]bool
	vetted          map[tenure]int
	hostileSessions int
}

// later runs f unless the process has ended by then.
func (p *process) later(delay time.Duration, f func()) {
	p.n.w.schedule(event{at: p.n.w.now + delay, owner: p, run: f})
}

func (p *process) isAlive() bool { return p.n.process == p }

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
	w.judge.checkMemory(p.n)
	p.noteIdling()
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

// noteIdling has a client bring a transaction to an idle node, now and then.
func (p *process) noteIdling() {
	w, height := p.n.w, p.n.machine().Height()
	if !p.replica.Core().IsIdle() || height == p.idleAt {
		return
	}
	p.idleAt = height
	w.judge.tally["idle heights"]++
	var await func()
	await = func() {
		p.later(w.between(0, 2*time.Second), func() {
			switch {
			case p.n.machine().Height() != height:
			case w.hasClient(p.n, height):
				p.post(func() { p.replica.Core().Rouse(height) })
			default:
				await()
			}
		})
	}
	await()
}

func (p *process) connect(to *pipe) {
	p.lastPeer++
	if to.id = p.lastPeer; !to.to.isHonest() {
		p.hostileSessions++
	}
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
	if p.n.faulty != nil && p.n.faulty.intercepts(reply, m) {
		return
	}
	var err error
	if reply.to.faulty != nil && !p.n.w.judge.isWellFormed(m) {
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
	p.n.w.judge.delivered(p.n, m)
	p.post(func() {
		if err := p.replica.Apply(reply.id, in); err != nil {
			p.ban(reply, err)
		}
	})
	if in.NeedsFlush {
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

func (p *process) Expel(peer gossip.PeerID, fault error) {
	if pipe := p.pipes[peer]; pipe != nil {
		p.ban(pipe, fault)
	}
}

func (p *process) Now() time.Time { return p.n.clock() }

func (p *process) Publish(e core.Event) {
	if e.Kind == core.EventNewRound {
		p.n.w.judge.entersRound(p.n, e.Height, e.Round, e.Proposer)
	}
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
