// Package gossip decides what a node says to each peer, so that votes reach
// everyone and each row of a block is downloaded once. It is pure: it reads
// the voting machine, handles messages, and returns effects. It tracks which
// rows are where, and never touches their bytes.
package gossip

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/protocols"
)

// PeerID names one session with a peer. A peer that reconnects gets a new one.
type PeerID uint64

// Nobody is the ID of no session.
const Nobody PeerID = 0

// Gossip is a node's knowledge of its peers and of the blocks in transit.
type Gossip struct {
	machine *voting.Machine
	rand    *rand.Rand
	now     time.Time
	wake    time.Time // when Flush next has work that no input brings

	peers        []*peer  // in a slice, so that a seed replays
	blocks       []*block // of this height, oldest first
	last         *decided // the previous height, if its square is still in memory
	latency      latency
	proposalFrom PeerID // who first sent the latest proposal
	routes       routes
	roll         roll
	warm         bool  // hints have paid lately
	stock        int64 // the mempool's bytes when the latest head came

	heightStart time.Time
	announced   protocols.NewRoundStep
	quorum      protocols.NewValidBlock // the last one announced, without its rows

	effects []Effect
	counts  Counts
}

// New returns the gossip of a node at the machine's height.
func New(machine *voting.Machine, now time.Time, seed uint64) *Gossip {
	g := &Gossip{
		machine: machine, now: now, heightStart: now,
		rand:   rand.New(rand.NewPCG(seed, 0)),
		routes: routes{arrivals: map[poll]arrivals{}},
	}
	g.routes.enterHeight(machine.State())
	g.clearRoll()
	return g
}

// SetTime tells the time for the calls that follow. It never goes back.
func (g *Gossip) SetTime(now time.Time) { g.now = now }

// AddPeer starts tracking a peer, which is then told where we are.
func (g *Gossip) AddPeer(id PeerID) {
	g.peers = append(g.peers, &peer{id: id, PeerRoundState: newPeerRoundState()})
	g.latency.stale = true
}

// RemovePeer forgets a peer. What was asked of it is asked of others.
func (g *Gossip) RemovePeer(id PeerID) {
	g.peers = slices.DeleteFunc(g.peers, func(p *peer) bool { return p.id == id })
	g.routes.forget(id)
	g.latency.stale = true
	for _, b := range g.blocks {
		delete(b.square.crossed, id)
	}
}

// Peers calls visit for each peer. It must copy the bit arrays that it keeps.
func (g *Gossip) Peers(visit func(PeerID, *PeerRoundState)) {
	for _, p := range g.peers {
		visit(p.id, p.word())
	}
}

// PeerRows returns a copy of the rows of a block that a peer offers.
func (g *Gossip) PeerRows(id PeerID, block chain.BlockID) chain.Bits {
	if o := g.peer(id).offer(block); o != nil {
		return o.rows.Clone()
	}
	return chain.Bits{}
}

// Spread sends a message to every peer but one.
func (g *Gossip) Spread(except PeerID, m protocols.Message) {
	for _, p := range g.peers {
		if p.id != except {
			g.send(p, m)
		}
	}
}

// HeightStart is when the node reached its height.
func (g *Gossip) HeightStart() time.Time { return g.heightStart }

// NextHeight moves on to a new machine. The decided square stays in memory
// for one more height, for the peers that are still fetching it.
func (g *Gossip) NextHeight(machine *voting.Machine) {
	if g.last != nil {
		g.emit(DropSquare{g.last.height, g.last.id.Data})
		g.last = nil
	}
	if b := g.block(machine.State().LastBlockID); b != nil && b.square.done {
		g.last = &decided{height: g.height(), id: b.id, rows: b.square.held, hint: b.square.hint.message, progress: b.square.progress(g.height())}
		if proposal := g.current(); proposal != nil && proposal.block == b {
			g.last.proposal = proposal
		}
	}
	for len(g.blocks) > 0 {
		g.drop(g.blocks[0])
	}
	for _, p := range g.peers {
		g.presume(p, machine.State().LastBlockID, machine.LastCommit())
		p.offers, p.flow.requests, p.roll, p.vetted = nil, nil, chain.Bits{}, nil
	}
	g.machine, g.heightStart = machine, g.now
	g.routes.enterHeight(machine.State())
	g.clearRoll()
}

// Flush works out all that should be sent now, given the votes that the
// machine has counted since the last call, and the ledger's past heights. It
// also returns when to call it again if nothing else happens; zero means never.
func (g *Gossip) Flush(counted []*chain.Vote, past []*ledger.Page) (effects []Effect, wake time.Time) {
	g.wake = time.Time{}
	wanted := g.machine.Wanted()
	g.evict(wanted)
	g.announceStep()
	g.announceQuorum()
	g.announceRoutes()
	g.announceArrivals()
	g.expireRequests()
	g.followHints(wanted) // before our offers, which say whether a hint is coming
	proposal := g.current()
	for _, p := range g.peers {
		g.reviewPresumption(p)
		g.announceVotes(p, counted)
		g.sendProposal(p, proposal) // first, as it makes its proof of lock useful to the peer
		if g.last != nil {
			g.sendProposal(p, g.last.proposal)
		}
		g.sendVotes(p)
		g.repairVotes(p)
		g.announceRows(p)
		g.sendDissent(p, past)
		g.sendRoll(p)
	}
	g.fetch(wanted)
	effects, g.effects = g.effects, nil
	return effects, g.wake
}

func (g *Gossip) announceStep() {
	step := protocols.NewRoundStep{
		Height: g.height(), Round: g.machine.Round(), Step: g.machine.Step(), LastCommitRound: -1, Warm: g.warm,
	}
	if last := g.machine.LastCommit(); last != nil {
		step.LastCommitRound = last.Round()
	}
	changed := step != g.announced
	g.announced = step
	step.SecondsSinceStartTime = int64(g.now.Sub(g.heightStart) / time.Second)
	for _, p := range g.peers {
		if changed || !p.greeted {
			p.greeted, step.KeepsEarly = true, p.droppedAt != step.Height
			g.send(p, step)
		}
	}
}

// announceQuorum tells peers of a block that a quorum backs and that we still
// lack, which makes them say again what they have of it.
func (g *Gossip) announceQuorum() {
	choice, isCommit := g.machine.Decision(), true
	if !choice.Exists() {
		choice, isCommit = g.machine.Polka(), false
	}
	if !choice.Exists() || !isCommit && choice.Round != g.machine.Round() {
		return
	}
	if q := g.quorum; q.Height == g.height() && q.Round == choice.Round && q.IsCommit == isCommit {
		return
	}
	g.quorum = protocols.NewValidBlock{Height: g.height(), Round: choice.Round, BlockID: choice.ID, IsCommit: isCommit}
	message := g.quorum
	message.Rows = chain.NewBits(int(choice.ID.Data.Rows))
	b := g.block(choice.ID)
	if b != nil {
		b.square.stripes = nil // most nodes have it by now
		message.Rows = b.square.held.Clone()
	}
	for _, p := range g.peers {
		if bothHaveIt := b != nil && b.square.done && p.isDone(b.id.Data); p.Height >= g.height() && !bothHaveIt {
			g.send(p, message)
		}
	}
}

func (g *Gossip) height() int64 { return g.machine.Height() }

func (g *Gossip) peer(id PeerID) *peer {
	return find(g.peers, func(p *peer) bool { return p.id == id })
}

func (g *Gossip) send(p *peer, m protocols.Message) { g.emit(Send{p.id, m}) }

func (g *Gossip) emit(e Effect) { g.effects = append(g.effects, e) }

// due reports whether a moment has come, and asks to be woken for it if not.
func (g *Gossip) due(at time.Time) bool {
	if !at.After(g.now) {
		return true
	}
	if g.wake.IsZero() || at.Before(g.wake) {
		g.wake = at
	}
	return false
}

func find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}
