package sim

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/protocols"
)

// misbehaviour stands between a faulty node's honest replica and the network.
// Each has a file of its own, and an attacker stacks several.
type misbehaviour interface {
	// outgoing sends what it likes in place of m.
	outgoing(to outlet, m protocols.Message)
}

// outlet is a pipe behind the misbehaviours that a message has yet to pass.
type outlet struct {
	*pipe
	ways []misbehaviour
}

func (o outlet) put(m protocols.Message) {
	switch {
	case m == nil:
	case len(o.ways) == 0:
		o.pipe.put(m)
	default:
		o.ways[0].outgoing(outlet{o.pipe, o.ways[1:]}, m)
	}
}

type way struct {
	name string
	make func(role) misbehaviour
}

// waysToPropose replace a proposal, so an attacker has one at most.
func waysToPropose() []way {
	forging := func(how func(role, *forgery) string) func(role) misbehaviour {
		return func(r role) misbehaviour { return forger{r, how} }
	}
	return []way{
		{"two proposals", func(r role) misbehaviour { return twoProposals{r} }},
		{"badly encoded square", forging(badEncoding)},
		{"misordered namespaces", forging(misorderedNamespaces)},
		{"oversized proposal", forging(oversized)},
		{"wrong header field", forging(wrongHeaderField)},
		{"forged last commit", forging(forgedLastCommit)},
		{"forged evidence", forging(forgedEvidence)},
	}
}

// waysToUnlock are of use only where heights take several rounds.
func waysToUnlock() []way {
	return []way{
		{"ignoring locks", func(r role) misbehaviour { return ignoringLocks{r} }},
		{"false proof of lock", func(r role) misbehaviour { return forger{r, falseProof} }},
		{"stale proof of lock", func(r role) misbehaviour { return staleProof{r} }},
	}
}

func waysToVote() []way {
	return []way{
		{"double votes", func(r role) misbehaviour { return doubleVotes{r} }},
		{"coordinated votes", func(r role) misbehaviour { return coordinatedVotes{r} }},
		{"late votes", func(r role) misbehaviour { return lateVotes{r} }},
		{"far-future rounds", func(r role) misbehaviour { return &farFuture{role: r} }},
		{"bad extensions", func(r role) misbehaviour { return badExtensions{r} }},
		{"twins", addTwin},
	}
}

func waysToRelay() []way {
	return []way{
		{"corrupt rows", func(r role) misbehaviour { return corruptRows{r} }},
		{"withholding rows", func(r role) misbehaviour { return withholding{r} }},
		{"dripping", func(r role) misbehaviour { return dripping{r, map[*pipe]time.Duration{}} }},
		{"false claims", func(r role) misbehaviour { return falseClaims{r} }},
		{"false hints", func(r role) misbehaviour { return falseHints{r} }},
		{"withheld transactions", func(r role) misbehaviour { return withheldTxs{r} }},
		{"forged heads", func(r role) misbehaviour { return forgedHeads{r} }},
		{"forged signatures", func(r role) misbehaviour { return forgedSignatures{r} }},
		{"early flood", func(r role) misbehaviour { return earlyFlood{r} }},
		{"false presumption", func(r role) misbehaviour { return falsePresumption{r} }},
		{"false routes", func(r role) misbehaviour { return falseRoutes{r} }},
		{"false signs of life", func(r role) misbehaviour { return falseSigns{r} }},
		{"lying server", func(r role) misbehaviour { return lyingServer{r} }},
	}
}

// gang is what all attackers share. Each has the keys of all, and no signer to restrain it.
type gang struct {
	seats     seats
	members   []int // the same, as a list
	votes     map[cast]*chain.Vote
	forgeries []*forgery
	camps     map[ballot]seats // of nodes, for each round
}

// attacker is a faulty node.
type attacker struct {
	*node
	ways []misbehaviour
}

// role is an attacker in one of its misbehaviours.
type role struct {
	*attacker
	name string
}

func (r role) acted() { r.w.judge.tally[r.name]++ }

func (g *gang) enlist(seat int) {
	if !g.seats.has(seat) {
		g.seats, g.members = g.seats.with(seat), append(g.members, seat)
	}
}

// corrupt makes a node faulty.
func (n *node) corrupt(ways ...way) *attacker {
	n.w.gang.enlist(n.seat)
	n.faulty = &attacker{node: n}
	for _, way := range ways {
		n.w.tracef("%v is faulty: %s", n, way.name)
		n.faulty.ways = append(n.faulty.ways, way.make(role{n.faulty, way.name}))
	}
	return n.faulty
}

// serve answers a blocksync request, for which the store has these blocks.
func (a *attacker) serve(from int64, blocks []*catchup.Block) []*catchup.Block {
	for _, way := range a.ways {
		if liar, ok := way.(lyingServer); ok {
			return liar.lie(from, blocks)
		}
	}
	return blocks
}

// voteAs signs anything, or returns nil for a seat outside the set. Signing is
// what a run spends its time on, so it remembers.
func (a *attacker) voteAs(seat int, b ballot) *chain.Vote {
	w, memo := a.w, cast{ballot: b, seat: seat}
	index := w.judge.rosterAt(b.height).indexOf(seat)
	if index < 0 || w.gang.votes[memo] != nil {
		return w.gang.votes[memo]
	}
	key := w.plan.keys[seat]
	v := &chain.Vote{
		Type: b.kind, Height: b.height, Round: b.round, BlockID: b.id, ValidatorAddress: key.PubKey().Address(), ValidatorIndex: int32(index),
		Timestamp: w.genesis.Time.AddDate(pick(w, []int{-1000, 0, 1000}), 0, 0),
	}
	v.Signature = key.Sign(v.SignBytes(w.genesis.ChainID))
	if b.kind == chain.Precommit && !b.id.IsZero() && w.plan.at(b.height).params.ExtensionsEnabled(b.height) {
		v = a.extend(v, nil)
	}
	w.judge.voted(a.node, v)
	w.gang.votes[memo] = v
	return v
}

// extend returns a precommit of the gang with another extension, duly signed.
func (a *attacker) extend(v *chain.Vote, extension []byte) *chain.Vote {
	v = new(*v)
	v.Extension = extension
	signature := a.w.plan.keys[a.w.judge.seatOf(v)].Sign(v.ExtensionSignBytes(a.w.genesis.ChainID))
	v.ExtensionSignature = signature[:]
	a.w.judge.voted(a.node, v)
	return v
}

func (a *attacker) vote(b ballot) protocols.Message { return message(a.voteAs(a.seat, b)) }

func message(v *chain.Vote) protocols.Message {
	if v == nil {
		return nil
	}
	return protocols.Vote{Vote: v}
}

// back sends both votes of the whole gang for a proposal.
func (a *attacker) back(to outlet, p *chain.Proposal) {
	for _, kind := range []chain.VoteType{chain.Prevote, chain.Precommit} {
		for _, seat := range a.w.gang.members {
			to.put(message(a.voteAs(seat, ballot{p.Height, step{p.Round, kind}, p.BlockID})))
		}
	}
}

func (a *attacker) sign(p chain.Proposal) *chain.Proposal {
	p.Signature = a.key().Sign(p.SignBytes(a.w.genesis.ChainID))
	return &p
}

func (a *attacker) ownVote(m protocols.Message) *chain.Vote {
	if m, ok := m.(protocols.Vote); ok && a.w.judge.seatOf(m.Vote) == a.seat {
		return m.Vote
	}
	return nil
}

func (a *attacker) ownProposal(m protocols.Message) *chain.Proposal {
	if m, ok := m.(protocols.Proposal); ok && a.machine().Proposer().PubKey == a.key().PubKey() {
		return m.Proposal
	}
	return nil
}
