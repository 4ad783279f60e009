package core_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/protocols"
)

// printer collects a command's output.
type printer struct {
	shown    []string // topics
	out      []string
	heading  string // goes before the next line
	position string // the last one printed
}

// print adds a line if its topic is shown, or if it has none.
func (p *printer) print(topic, format string, args ...any) {
	if topic != "" && !slices.Contains(p.shown, topic) {
		return
	}
	if p.heading != "" {
		p.out, p.heading = append(p.out, p.heading), ""
	}
	p.out = append(p.out, fmt.Sprintf(format, args...))
}

// printItem joins lines that differ only in a final number.
func (p *printer) printItem(topic, prefix string, item int) {
	if last := len(p.out) - 1; last >= 0 && p.heading == "" && strings.HasPrefix(p.out[last], prefix) {
		p.out[last] += fmt.Sprint(",", item)
		return
	}
	p.print(topic, "%s%d", prefix, item)
}

func (p *printer) output() string { return cmp.Or(strings.Join(p.out, "\n"), "nothing") + "\n" }

func indexes(bits chain.Bits) string {
	var parts []string
	for first := range bits.All() {
		if first > 0 && bits.Has(first-1) {
			continue
		}
		last := first
		for bits.Has(last + 1) {
			last++
		}
		parts = append(parts, fmt.Sprint(first)+when(last > first, fmt.Sprint("-", last)))
	}
	return cmp.Or(strings.Join(parts, ","), "none")
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func (n *node) nameOf(match func(*block) bool) string {
	for _, name := range slices.Sorted(maps.Keys(n.blocks)) {
		if match(n.blocks[name]) {
			return name
		}
	}
	return "nil"
}

func (n *node) name(id chain.BlockID) string {
	return n.nameOf(func(b *block) bool { return b.ID == id })
}

func (n *node) squareName(id chain.DataID) string {
	return n.nameOf(func(b *block) bool { return b.ID.Data == id })
}

func (n *node) rootName(root chain.Hash) string {
	return n.nameOf(func(b *block) bool { return b.ID.Data.Root == root })
}

func (n *node) headName(head *chain.Head) string {
	return n.nameOf(func(b *block) bool { return b.Head == head })
}

func signers(commit *chain.Commit) string {
	bits := chain.NewBits(len(commit.Signatures))
	for i, signature := range commit.Signatures {
		if signature.Flag == chain.SigCommit {
			bits.Set(i)
		}
	}
	return indexes(bits)
}

func (n *node) printPosition() {
	m := n.core.Machine()
	if position := fmt.Sprintf("at %d/%d %v", m.Height(), m.Round(), m.Step()); position != n.position {
		n.position = position
		n.print("voting", "%s", position)
	}
}

func (n *node) printWake() {
	if n.wake.IsZero() {
		n.print("", "no timer is set")
	} else {
		n.print("", "wake in %v", n.wake.Sub(n.now))
	}
}

func (n *node) printStatus() {
	m := n.core.Machine()
	choice := func(c voting.Choice) string {
		return cmp.Or(when(c.Exists(), fmt.Sprintf("%s@%d", n.name(c.ID), c.Round)), "none")
	}
	var missing []string
	for _, id := range n.core.Gossip().Missing() {
		missing = append(missing, n.name(id))
	}
	proposer, _ := m.State().Validators.IndexOf(m.Proposer().Address)
	n.print("", "round=%d proposer=%d locked=%s valid=%s missing=%s",
		m.Round(), proposer, choice(m.Locked()), choice(m.Valid()), cmp.Or(strings.Join(missing, ","), "none"))
}

func (n *node) printPeer(want gossip.PeerID) {
	n.core.Gossip().Peers(func(id gossip.PeerID, s *gossip.PeerRoundState) {
		if id != want {
			return
		}
		n.print("", "p%d is at %d/%d %v%s", id, s.Height, s.Round, s.Step, strings.Join([]string{
			when(s.Proposal, " has-proposal"),
			when(!s.ProposalBlockID.IsZero(), " block="+n.name(s.ProposalBlockID)),
			when(s.ProposalPOLRound >= 0, fmt.Sprintf(" pol@%d=%s", s.ProposalPOLRound, indexes(s.ProposalPOL))),
			when(s.Prevotes.Count() > 0, " prevotes="+indexes(s.Prevotes)),
			when(s.Precommits.Count() > 0, " precommits="+indexes(s.Precommits)),
			when(s.LastCommitRound >= 0, fmt.Sprintf(" last-commit@%d=%s", s.LastCommitRound, indexes(s.LastCommit))),
			when(s.CatchupCommitRound >= 0, fmt.Sprintf(" catch-up@%d=%s", s.CatchupCommitRound, indexes(s.CatchupCommit))),
		}, ""))
	})
}

func (n *node) describe(v *chain.Vote) string {
	return fmt.Sprintf("%v %s %d/%d by=%d", v.Type, n.name(v.BlockID), v.Height, v.Round, v.ValidatorIndex)
}

func (n *node) printNews(out core.Output) {
	for _, s := range out.Sightings {
		n.print("record", "witness %s%s", n.describe(s.Vote), when(s.IsRecent, " recent"))
	}
	if out.Trust != nil {
		n.print("record", "trust the key from height %d", out.Trust.From)
	}
	for _, e := range out.Conflicts {
		n.print("voting", "conflict: validator %d voted %s and %s", e.First.ValidatorIndex, n.name(e.First.BlockID), n.name(e.Second.BlockID))
	}
	for _, e := range out.Events {
		if e.Kind == core.EventVote {
			n.print("events", "event %s", n.describe(e.Vote))
		}
	}
}

func (n *node) printWork(effect voting.Effect) {
	switch e := effect.(type) {
	case voting.Log:
		n.printMessage("disk", "log ", e.Message)
	case voting.SyncLog:
		n.print("disk", "sync log")
	case voting.StoreBlock:
		n.print("disk", "store %s", n.name(e.ID))
	case voting.Propose:
		switch {
		case !e.ID.IsZero():
			n.print("voting", "propose %s round=%d pol=%d", n.name(e.ID), e.Round, e.POLRound)
		case e.LastCommit == nil:
			n.print("voting", "propose a new block round=%d", e.Round)
		default:
			n.print("voting", "propose a new block round=%d last-commit=%s", e.Round, signers(e.LastCommit))
		}
	case voting.Process:
		n.print("voting", "ask the app about %s", n.name(e.ID))
	case voting.Vet:
		n.print("voting", "vet %s", n.describe(e.Vote))
	case voting.SignVote:
		n.print("voting", "sign %v %s round=%d", e.Type, n.name(e.ID), e.Round)
	case voting.Commit:
		n.print("voting", "commit %s round=%d by=%s", n.name(e.Commit.BlockID), e.Commit.Round, signers(e.Commit))
	case voting.Halt:
		cause, id := e.Cause.Error(), n.core.Machine().Decision().ID
		n.print("", "halt: %s", strings.ReplaceAll(cause, id.Hash.String(), n.name(id)))
	}
}

func (n *node) printGossip(effect gossip.Effect) {
	switch e := effect.(type) {
	case gossip.Send:
		if e.To != anyone {
			n.printMessage(topicOf(e.Message), fmt.Sprintf("p%d <- ", e.To), e.Message)
		}
	case gossip.SendRow:
		n.printItem("rows", fmt.Sprintf("p%d <- row %s rows=", e.To, n.squareName(e.Data)), e.Index)
	case gossip.SendHead:
		n.print("rows", "p%d <- stored head height=%d", e.To, e.Height)
	case gossip.LoadCommit:
		n.print("rows", "load commit height=%d for p%d", e.Height, e.For)
	case gossip.SendTxs:
		n.print("rows", "p%d <- txs %s %v", e.To, n.squareName(e.Data), e.Want.Indexes)
	case gossip.LayOut:
		n.print("rows", "lay out %s%s", n.squareName(e.Data), when(e.Fetched != nil, fmt.Sprint(" fetched=", len(e.Fetched))))
	case gossip.Check:
		n.print("rows", "check %s", n.name(e.ID))
	case gossip.OpenSquare:
		n.print("memory", "open square %s", n.headName(e.Head))
	case gossip.DropBlock:
		n.print("memory", "drop block %s", n.name(e.ID))
	case gossip.DropSquare:
		n.print("memory", "drop square %s", n.squareName(e.Data))
	}
}

func topicOf(message protocols.Message) string {
	switch message.(type) {
	case protocols.NewRoundStep:
		return "steps"
	case protocols.Vote, protocols.HasVote, protocols.VoteSetMaj23, protocols.VoteSetBits:
		return "votes"
	case protocols.SignOfLife:
		return "life"
	case protocols.Dissent:
		return "dissent"
	case protocols.RollCall:
		return "record"
	case protocols.RelayLater:
		return "routes"
	case protocols.Proposal, protocols.ProposalPOL:
		return "proposals"
	case protocols.HasRows, protocols.NewValidBlock:
		return "offers"
	}
	return "rows"
}

func (n *node) printMessage(topic, prefix string, message protocols.Message) {
	line := func(format string, args ...any) { n.print(topic, prefix+format, args...) }
	height := func(h int64) string { return when(h != n.core.Machine().Height(), fmt.Sprint(" height=", h)) }
	rows := func(bits chain.Bits) string { return when(bits.Count() > 0, " rows="+indexes(bits)) }
	switch m := message.(type) {
	case protocols.NewRoundStep:
		line("step %d/%d %v last=%d%s", m.Height, m.Round, m.Step, m.LastCommitRound, when(m.Warm, " warm")+when(!m.KeepsEarly, " dropped"))
	case protocols.NewValidBlock:
		line("valid-block %s round=%d%s%s", n.name(m.BlockID), m.Round, rows(m.Rows), when(m.IsCommit, " commit"))
	case protocols.Proposal:
		p := m.Proposal
		line("proposal %s round=%d%s%s%s", n.name(p.BlockID), p.Round,
			when(p.POLRound >= 0, fmt.Sprint(" pol=", p.POLRound)), when(m.Head != nil, " head"), rows(m.Following)+when(m.HintFollows, " hint"))
	case protocols.ProposalPOL:
		line("proposal-pol pol=%d by=%s", m.POLRound, indexes(m.Prevotes))
	case protocols.Head:
		line("head %s", n.headName(m.Head))
	case protocols.Vote:
		v := m.Vote
		n.printItem(topic, fmt.Sprintf("%s%v %s%s round=%d by=", prefix, v.Type, n.name(v.BlockID), height(v.Height), v.Round), int(v.ValidatorIndex))
	case protocols.Dissent:
		line("dissent %s", n.describe(m.Vote))
	case protocols.SignOfLife:
		index, _ := n.chain.State.Validators.IndexOf(m.Validator)
		line("sign-of-life of=%d%s", index, height(m.Height))
	case protocols.RollCall:
		line("roll-call by=%s", indexes(m.Present))
	case protocols.HasVote:
		n.printItem(topic, fmt.Sprintf("%shas-vote %v round=%d by=", prefix, m.Type, m.Round), int(m.Index))
	case protocols.VoteSetMaj23:
		line("maj23 %v for=%s%s round=%d", m.Type, n.name(m.BlockID), height(m.Height), m.Round)
	case protocols.VoteSetBits:
		line("vote-set-bits %v for=%s round=%d by=%s", m.Type, n.name(m.BlockID), m.Round, indexes(m.Votes))
	case protocols.RelayLater:
		line("relay-later by=%s", indexes(m.Validators))
	case protocols.HasRows:
		if m.Head {
			line("has-rows %s%s%s%s", n.name(m.BlockID), height(m.Height), rows(m.Rows), when(m.Done, " done")+when(m.Hint, " hint"))
		} else {
			line("withdraw %s", n.name(m.BlockID))
		}
	case protocols.WantRows:
		line("want-rows %s%s%s", n.name(m.BlockID), when(m.Head, " head")+when(m.Hint, " hint"), rows(m.Rows))
	case protocols.Hint:
		line("hint %s%s", n.rootName(m.Root), height(m.Height))
	case protocols.WantTxs:
		line("want-txs %s %v", n.rootName(m.Root), m.Indexes)
	}
}
