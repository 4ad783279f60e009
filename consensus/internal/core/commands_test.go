package core_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"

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

func (n *node) run(c *command) {
	switch c.verb {
	case "start":
		n.start(c)
	case "restart":
		if c.text("log", "kept") == "lost" {
			n.log = nil
		}
		if c.text("store", "kept") == "lost" {
			for _, b := range n.blocks {
				b.stored = false
			}
		}
		n.boot()
	case "signer":
		n.signerIsAway, n.signerRefuses = c.subject == "away", c.subject == "refuses"
	case "standing":
		n.standing = new(c.standing(c.subject))
		n.core.SetStanding(*n.standing)
	case "show":
		n.shown = strings.Split(c.subject, ",")
	case "block":
		n.define(c)
	case "hold":
		n.holding = c.subject
	case "release":
		for _, answer := range n.held {
			answer()
		}
		n.holding, n.held = "", nil
	case "execute":
		if n.advance(n.decided); c.flag("apphash") {
			n.chain.State.AppHash = []byte("new")
		}
		n.core.Committed(n.chain.State, n.decided, voting.Memory{})
	case "rouse":
		n.core.Rouse(int64(c.number("height", 0)))
	case "wait":
		n.wait(c.duration(c.subject))
	case "status":
		n.printStatus()
	case "wake":
		n.printWake()
	case "state":
		n.printPeer(c.from)
	case "connect":
		n.core.Gossip().AddPeer(c.from)
		n.receive(c, n.step(c), nil)
	case "dropped":
		n.core.Gossip().DroppedEarly(c.from)
	case "disconnect":
		n.core.Gossip().RemovePeer(c.from)
	default:
		n.runMessage(c)
	}
}

func (n *node) start(c *command) {
	if c.subject != "" {
		c.options[c.subject] = ""
	}
	var powers []int64
	for _, power := range c.list("powers", "1,1,1,1") {
		powers = append(powers, int64(power))
	}
	genesis := chaintest.Genesis(powers...)
	genesis.Params.VoteExtensionsEnableHeight = int64(c.number("extensions", 0))
	*n = node{
		t: n.t, chain: chaintest.FromGenesis(n.t, genesis),
		self:    c.number("self", len(powers)-1),
		printer: printer{shown: strings.Split(c.text("show", "voting"), ",")},
		now:     genesis.Time.Add(-c.duration(c.text("early", "0s"))),
		blocks:  map[string]*block{}, past: map[int64]pastHeight{},
	}
	for height := c.number("height", 1); n.chain.State.Height() < int64(height); {
		name := fmt.Sprint("H", n.chain.State.Height())
		n.advance(n.chain.Commit(0, n.add(name, 8, 5).ID))
	}
	n.idles, n.isKeyRemote = c.flag("idles"), c.flag("remote")
	n.now = n.now.Add(c.duration(c.text("late", "0s")))
	if doubt := c.text("doubt", ""); doubt != "" {
		n.standing = new(c.standing(doubt))
	}
	n.boot()
	n.core.Gossip().SetWarm(c.flag("warm"))
	n.core.Gossip().SetStock(int64(c.number("stock", 1<<30)))
}

func (c *command) standing(doubt string) signing.Standing {
	level := slices.Index([]string{"none", "vouched", "untried", "unrecorded", "copied", "lost", "stale", "elsewhere"}, doubt)
	if level < 0 {
		c.t.Fatalf("%s: %q is not a doubt", c.pos, doubt)
	}
	signed := int64(c.number("signed", 0))
	return signing.Standing{Doubt: signing.Doubt(level), Signed: signed, Lowest: signed}
}

func (n *node) define(c *command) {
	b := n.add(c.subject, c.number("width", 1), c.number("rows", 1))
	if other := c.text("data-of", ""); other != "" {
		b.ID.Data, b.DataRows, b.Head = n.block(other).ID.Data, n.block(other).DataRows, n.block(other).Head
	}
	if other := c.text("hash-of", ""); other != "" {
		b.ID.Hash = n.block(other).ID.Hash
	}
	if c.flag("hint") {
		b.Hint = &protocols.Hint{Height: n.chain.State.Height(), Root: b.ID.Data.Root, IDs: make([]byte, c.number("bytes", 0))}
	}
	rows := int(b.ID.Data.Rows)
	b.layout = hint.Layout{Rows: c.bits("laid", rows), Completed: c.bits("gaps", rows), Misled: c.flag("misled")}
	for row := range b.layout.Completed.All() {
		b.layout.Gaps = append(b.layout.Gaps, hint.Gap{Indexes: []uint32{uint32(row)}, Bytes: 1000})
	}
	b.rejected, b.badSquare = c.flag("rejected"), c.flag("bad-square")
	if c.flag("invalid") || b.badSquare {
		b.invalid = errors.New("it breaks a rule")
	}
}

func (n *node) step(c *command) protocols.NewRoundStep {
	m := protocols.NewRoundStep{
		Height:     int64(c.number("height", int(n.core.Machine().Height()))),
		Round:      int32(c.number("round", 0)),
		Warm:       c.flag("warm"),
		KeepsEarly: c.flag("keeps"),
	}
	m.LastCommitRound = int32(c.number("last", int(min(m.Height-2, 0))))
	name := c.text("step", "Propose")
	for step := protocols.StepNewHeight; step <= protocols.StepCommit; step++ {
		if step.String() == name {
			m.Step = step
		}
	}
	return m
}

// runMessage has a peer say something. Height and round are the node's own
// unless they are given.
func (n *node) runMessage(c *command) {
	if c.verb == "step" {
		n.receive(c, n.step(c), nil)
		return
	}
	height := int64(c.number("height", int(n.core.Machine().Height())))
	round := int32(c.number("round", int(n.core.Machine().Round())))
	signers := n.chain
	if past, ok := n.past[height]; ok {
		signers = past.chain
	}
	validators := len(signers.Keys)
	switch c.verb {
	case "prevote", "precommit":
		extension, isDissent := c.text("ext", ""), c.flag("dissent")
		for _, i := range c.list("by", "") {
			vote := signers.Vote(i, c.voteType(c.verb), round, n.id(c.subject))
			if extension != "" {
				vote.Extension = []byte(extension)
			}
			if signers.Sign(vote); isDissent {
				n.receive(c, protocols.Dissent{Vote: vote}, nil)
			} else {
				n.receive(c, protocols.Vote{Vote: vote}, nil)
			}
		}
	case "sign-of-life":
		n.receive(c, protocols.SignOfLife{Validator: signers.State.Validators.At(c.number("of", 0)).Address, Height: height}, nil)
	case "roll-call":
		n.receive(c, protocols.RollCall{Height: height, Present: c.bits("by", validators)}, nil)
	case "has-vote":
		for _, i := range c.list("by", "") {
			n.receive(c, protocols.HasVote{Height: height, Round: round, Type: c.voteType(c.subject), Index: int32(i)}, nil)
		}
	case "relay-later":
		n.receive(c, protocols.RelayLater{Validators: c.bits("by", validators)}, nil)
	case "proposal-pol":
		n.receive(c, protocols.ProposalPOL{Height: height, POLRound: int32(c.number("pol", 0)), Prevotes: c.bits("by", validators)}, nil)
	case "maj23", "vote-set-bits":
		claim := protocols.VoteSetMaj23{Height: height, Round: round, Type: c.voteType(c.subject), BlockID: n.id(c.text("for", ""))}
		if c.verb == "maj23" {
			n.receive(c, claim, nil)
		} else {
			n.receive(c, protocols.VoteSetBits{VoteSetMaj23: claim, Votes: c.bits("by", validators)}, nil)
		}
	default:
		n.runBlockMessage(c, n.block(c.subject), height, round)
	}
}

func (n *node) runBlockMessage(c *command, b *block, height int64, round int32) {
	rows := c.bits("rows", int(b.ID.Data.Rows))
	sendRows := func(rows chain.Bits) {
		for i := range rows.All() {
			row := rowset.Row{Index: i, Data: make([]byte, b.ID.Data.Width()*rowset.ShareSize)}
			n.receive(c, protocols.BlockRow{Height: height, Data: b.ID.Data, Row: row}, nil)
		}
	}
	// Like a driver, it passes a head on only while the node is missing it.
	sendHead := func() {
		var head *core.Block
		if slices.Contains(n.core.Gossip().Missing(), b.ID) {
			head = &b.Block
		}
		n.receive(c, protocols.Head{Head: b.Head}, head)
	}
	switch c.verb {
	case "proposal", "propose":
		m := protocols.Proposal{Proposal: n.chain.Proposal(round, int32(c.number("pol", -1)), b.ID), Following: rows, HintFollows: c.flag("hint")}
		var head *core.Block
		if c.flag("head") {
			m.Head, head = b.Head, &b.Block
		}
		n.receive(c, m, head)
		if c.verb == "proposal" {
			return
		}
		fallthrough
	case "deliver":
		sendHead()
		for i := range b.DataRows {
			rows.Set(i)
		}
		sendRows(rows)
	case "head":
		sendHead()
	case "row":
		sendRows(rows)
	case "has-rows":
		n.receive(c, protocols.HasRows{Height: height, BlockID: b.ID, Head: true, Rows: rows, Done: c.flag("done"), Hint: c.flag("hint")}, nil)
	case "withdraw":
		n.receive(c, protocols.HasRows{Height: height, BlockID: b.ID, Rows: rows}, nil)
	case "want-rows":
		n.receive(c, protocols.WantRows{Height: height, BlockID: b.ID, Head: c.flag("head"), Rows: rows, Hint: c.flag("hint")}, nil)
	case "hint":
		n.receive(c, protocols.Hint{Height: height, Root: b.ID.Data.Root, Shapes: make([]byte, c.number("bytes", 10))}, nil)
	case "want-txs":
		n.receive(c, protocols.WantTxs{Height: height, Root: b.ID.Data.Root, Indexes: []uint32{uint32(c.number("tx", 0))}}, nil)
	case "txs":
		txs := [][]byte{make([]byte, c.number("bytes", 1000))}
		n.receive(c, protocols.Txs{Height: height, Root: b.ID.Data.Root, First: uint32(c.number("tx", 0)), Txs: txs}, nil)
	case "valid-block":
		n.receive(c, protocols.NewValidBlock{Height: height, Round: round, BlockID: b.ID, Rows: rows, IsCommit: c.flag("commit")}, nil)
	case "serve":
		sendRows(n.takeAsked(c.from, b, c.number("count", rows.Len())))
	default:
		n.t.Fatalf("%s: unknown command %q", c.pos, c.verb)
	}
}

// takeAsked returns the rows that a peer has owed the longest.
func (n *node) takeAsked(from gossip.PeerID, b *block, count int) chain.Bits {
	rows := chain.NewBits(int(b.ID.Data.Rows))
	count = min(count, len(n.asked[from]))
	for _, i := range n.asked[from][:count] {
		rows.Set(i)
	}
	n.asked[from] = n.asked[from][count:]
	n.print("rows", "p%d -> row %s rows=%s", from, b.name, indexes(rows))
	return rows
}

func (n *node) receive(c *command, m protocols.Message, head *core.Block) {
	err := crossWire(m)
	if err == nil {
		err = n.core.Receive(c.from, m, head)
	}
	if err != nil {
		n.print("", "p%d is at fault: %v", c.from, err)
	}
}

// crossWire reports why a message would not survive encoding and decoding.
func crossWire(m protocols.Message) error {
	frame, err := protocols.Encode(m)
	if err == nil {
		_, err = protocols.Decode(frame)
	}
	return err
}
