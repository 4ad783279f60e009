package core_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// anyone sends the messages that name no peer. What it is sent is not shown.
const anyone gossip.PeerID = 0

var timeouts = voting.Timeouts{
	Propose: 3 * time.Second, ProposeDelta: 500 * time.Millisecond,
	Vote: time.Second, VoteDelta: 500 * time.Millisecond,
	BlockInterval: time.Second,
}

// node drives one core in virtual time, and stands in for its disk, signer and
// application. It fails the test when the core breaks a promise to a driver,
// so that no transcript can record such a thing as expected.
type node struct {
	t     *testing.T
	core  *core.Core
	chain *chaintest.Chain
	self  int // validator index; -1 for a node without a key
	idles bool

	now, wake time.Time
	blocks    map[string]*block
	past      map[int64]pastHeight
	decided   *chain.Commit
	asked     map[gossip.PeerID][]int // rows that each peer has yet to serve

	log, unsynced []protocols.Message
	signed        []chain.Vote
	proof         []*chain.Vote
	standing      *signing.Standing // nil for a signer that keeps no record
	signerIsAway  bool
	signerRefuses bool
	isKeyRemote   bool

	holding string // the kind of work whose answers wait in held
	held    []func()

	printer
}

// block is only what the core sees of one. Its id is made up, which lets a
// scenario pair any hash with any square and spares encoding large ones.
type block struct {
	core.Block
	name                string
	invalid             error
	rejected, badSquare bool
	stored              bool
	layout              hint.Layout // of its hint; transaction i is all that row i lacks
}

type pastHeight struct {
	chain  *chaintest.Chain
	commit *chain.Commit
}

func (n *node) add(name string, width, dataRows int) *block {
	roots, err := rowset.ParseDAHeader(append(binary.AppendUvarint(nil, uint64(2*width)), make([]byte, 4*width)...))
	if err != nil {
		n.t.Fatal(err)
	}
	id := chaintest.BlockID(name)
	id.Data.Rows = uint32(2 * width)
	state := n.chain.State
	head := state.MakeHead(roots, n.chain.LastCommit, nil, state.Validators.Proposer().Address)
	n.blocks[name] = &block{name: name, Block: core.Block{ID: id, Head: head, DataRows: dataRows}}
	return n.blocks[name]
}

// block returns a block by name. One that was never defined is valid and tiny.
func (n *node) block(name string) *block {
	if b := n.blocks[name]; b != nil {
		return b
	}
	return n.add(name, 1, 1)
}

func (n *node) id(name string) chain.BlockID {
	if name == "nil" {
		return chain.BlockID{}
	}
	return n.block(name).ID
}

func (n *node) byID(id chain.BlockID) *block { return n.blocks[n.name(id)] }

func (n *node) advance(commit *chain.Commit) {
	n.past[commit.Height] = pastHeight{new(*n.chain), commit}
	state, err := n.chain.State.Next(commit.BlockID, &n.byID(commit.BlockID).Head.Header, chain.Outcome{})
	if err != nil {
		n.t.Fatal(err)
	}
	n.chain.SetState(state, commit)
	n.log, n.unsynced, n.signed, n.proof = nil, nil, nil, nil
}

// boot starts a core from what is durable, as after a power cut.
func (n *node) boot() {
	cfg := core.Config{State: n.chain.State, LastCommit: n.chain.LastCommit, Timeouts: timeouts, Seed: 1, Idles: n.idles}
	cfg.Memory = voting.Memory{Log: n.log, Signed: n.recall(), Proof: n.proof}
	cfg.Standing, cfg.IsKeyRemote = n.standing, n.isKeyRemote
	if n.self >= 0 {
		cfg.Self = n.chain.State.Validators.At(n.self).Address
	}
	n.core = core.New(cfg, n.now)
	n.unsynced, n.position, n.asked = nil, "", map[gossip.PeerID][]int{}
	n.holding, n.held = "", nil
	for _, id := range n.core.Machine().Wanted() {
		if b := n.byID(id); b.stored {
			n.core.Restored(b.Block)
		}
	}
	n.core.Gossip().AddPeer(anyone)
}

// recall is what a signer keeps: its lock, and the votes of its last round.
func (n *node) recall() (votes []chain.Vote) {
	hasLock := false
	for _, v := range slices.Backward(n.signed) {
		isLock := !hasLock && v.Type == chain.Precommit && !v.BlockID.IsZero()
		if isLock || v.Round == n.signed[len(n.signed)-1].Round {
			votes = slices.Insert(votes, 0, v)
		}
		hasLock = hasLock || isLock
	}
	return votes
}

// wait flushes only when the core has asked to be woken.
func (n *node) wait(d time.Duration) {
	start, end := n.now, n.now.Add(d)
	for !n.wake.IsZero() && !n.wake.After(end) {
		n.now = n.wake
		n.core.SetTime(n.now)
		n.heading = fmt.Sprintf("after %v:", n.now.Sub(start))
		n.flush()
	}
	n.now, n.heading = end, ""
	n.core.SetTime(end)
}

// flush carries out effects, and feeds their answers back until none is left.
func (n *node) flush() {
	for {
		out := n.core.Flush()
		if n.wake = out.Wake; !n.wake.IsZero() && !n.wake.After(n.now) {
			n.t.Fatalf("the core asks to be woken %v ago, which would spin", n.now.Sub(n.wake))
		}
		n.printPosition()
		var answers []func()
		answer := func(kind string, f func()) {
			switch {
			case f == nil:
			case kind == n.holding:
				n.held = append(n.held, f)
			default:
				answers = append(answers, f)
			}
		}
		n.printNews(out)
		if out.Trust != nil {
			answer("record", func() { n.core.SetStanding(signing.Standing{Lowest: out.Trust.From}) })
		}
		for _, work := range out.Work {
			n.printWork(work.Effect)
			answer(n.doWork(work))
		}
		for _, effect := range out.Gossip {
			n.printGossip(effect)
			answer(n.doGossip(effect))
		}
		if len(answers) == 0 {
			return
		}
		for _, f := range answers {
			f()
		}
	}
}

func (n *node) doWork(work core.Work) (kind string, answer func()) {
	switch work.Effect.(type) {
	case voting.Propose, voting.SignVote:
		if n.signerIsAway || n.signerRefuses {
			return "signer", func() { n.core.Deferred(work.Height, work.Effect, n.signerRefuses) }
		}
	}
	switch e := work.Effect.(type) {
	case voting.Vet:
		return "vet", func() { n.core.Vetted(e.Vote, !bytes.HasPrefix(e.Vote.Extension, []byte("bad"))) }
	case voting.Log:
		n.unsynced = append(n.unsynced, e.Message)
	case voting.SyncLog:
		n.log, n.unsynced = append(n.log, n.unsynced...), nil
	case voting.StoreBlock:
		n.byID(e.ID).stored = true
	case voting.Propose:
		n.requireSynced()
		id, built := e.ID, (*core.Block)(nil)
		if id.IsZero() {
			built = &n.block("Own").Block
			id = built.ID
		}
		return "build", func() { n.core.Proposed(n.chain.Proposal(e.Round, e.POLRound, id), built) }
	case voting.Process:
		return "app", func() { n.core.Processed(work.Height, e.Round, !n.byID(e.ID).rejected) }
	case voting.SignVote:
		vote := n.sign(e)
		return "signer", func() { n.core.Voted(vote) }
	case voting.Commit:
		n.decided = e.Commit
	}
	return "", nil
}

func (n *node) requireSynced() {
	if len(n.unsynced) > 0 {
		n.t.Fatalf("asked to sign with %d inputs not yet durable", len(n.unsynced))
	}
}

func (n *node) sign(e voting.SignVote) *chain.Vote {
	p := n.core.Machine().CurrentProposal()
	switch {
	case len(e.Polka) > 0: // the signer keeps it
	case e.Type == chain.Prevote && p != nil && p.POLRound < 0:
		if slices.ContainsFunc(n.unsynced, func(m protocols.Message) bool { _, ok := m.(protocols.Proposal); return ok }) {
			n.t.Fatal("asked to prevote before the proposal is durable")
		}
	default:
		n.requireSynced()
	}
	if e.Type == chain.Precommit && !e.ID.IsZero() && !n.byID(e.ID).stored {
		n.t.Fatalf("asked to precommit %s, which is not stored", n.name(e.ID))
	}
	if len(e.Polka) > 0 {
		n.proof = e.Polka
	}
	vote := n.chain.Vote(n.self, e.Type, e.Round, e.ID)
	i := slices.IndexFunc(n.signed, func(v chain.Vote) bool { return v.Round == e.Round && v.Type == e.Type })
	if i < 0 {
		n.signed = append(n.signed, *vote)
	} else if n.signed[i].BlockID != e.ID {
		n.t.Fatalf("asked for a second %v in round %d", e.Type, e.Round)
	}
	return vote
}

func (n *node) doGossip(effect gossip.Effect) (kind string, answer func()) {
	switch e := effect.(type) {
	case gossip.Send:
		if err := crossWire(e.Message); err != nil {
			n.t.Fatalf("a peer would refuse our %T: %v", e.Message, err)
		}
		if want, ok := e.Message.(protocols.WantRows); ok {
			n.asked[e.To] = slices.AppendSeq(n.asked[e.To], want.Rows.All())
		}
	case gossip.Check:
		b := n.byID(e.ID)
		return "check", func() { n.core.Checked(e.ID, !b.badSquare, b.invalid) }
	case gossip.LayOut:
		layout := n.blocks[n.squareName(e.Data)].layout
		layout.Rows = layout.Rows.Clone()
		for _, fetched := range e.Fetched {
			layout.Rows.Set(fetched.Index)
		}
		return "layout", func() { n.core.Gossip().LaidOut(e.Data, layout) }
	case gossip.LoadCommit:
		return "store", func() {
			past := n.past[e.Height]
			precommits := voting.Precommits(past.commit, past.chain.State.Validators)
			n.core.Gossip().CommitLoaded(e, precommits, n.byID(past.commit.BlockID).DataRows)
		}
	}
	return "", nil
}
