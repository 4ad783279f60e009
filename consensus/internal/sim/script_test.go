package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// This file is the rig for cases that are played by hand, under the same judge.

// calm plays a script with equal validators, true clocks and empty blocks.
// Nothing is started or linked.
func calm(t *testing.T, validators int, extensions bool, script func(*world)) {
	t.Helper()
	calmWith(t, slices.Repeat([]int64{1}, validators), func(params *chain.Params) {
		if extensions {
			params.VoteExtensionsEnableHeight = 1
		}
	}, script)
}

func calmWith(t *testing.T, powers []int64, adjust func(*chain.Params), script func(*world)) {
	t.Helper()
	w := newWorld(1, rowset.NewCodec(), traceTo())
	err := catch(func() {
		w.plan = newPlan(powers, w.codec.Format())
		adjust(&w.plan.eras[0].params)
		w.launch()
		w.timeouts = voting.Timeouts{
			Propose: 3 * time.Second, ProposeDelta: 500 * time.Millisecond,
			Vote: time.Second, VoteDelta: 500 * time.Millisecond, BlockInterval: time.Second,
		}
		w.blockTxs = func() [][]byte { return nil }
		script(w)
	})
	if err != nil {
		t.Error(err)
	}
}

func (w *world) proposerOf(round int32) *node { return w.nodes[w.judge.proposer(1, round)] }

func startAll(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
}

// greet has nodes hear of a peer, without which they sign nothing, and cuts them off again.
func (w *world) greet(nodes ...*node) {
	w.withholds = func(_, _ *node, m protocols.Message) bool {
		_, isStep := m.(protocols.NewRoundStep)
		return !isStep
	}
	w.mesh(time.Millisecond, nodes...)
	w.pass(redial + 100*time.Millisecond)
	for _, l := range w.links {
		l.cuts++
		w.hangUp(l, 0)
	}
	w.withholds = nil
}

func (w *world) reconnect() {
	for _, l := range w.links {
		l.cuts = 0
		w.dialLater(l, 0)
	}
}

// hand gives a node messages from outside any session.
func (n *node) hand(messages ...protocols.Message) {
	for _, m := range messages {
		in, err := n.replica.Verify(m)
		n.w.check(err)
		n.w.judge.delivered(n, m)
		n.post(func() { n.w.check(n.replica.Apply(0, in)) })
		n.w.pass(10 * time.Millisecond)
	}
}

// voteOf returns a vote that a node has signed at height 1.
func (n *node) voteOf(kind chain.VoteType, round int32) protocols.Message {
	signed, ok := n.w.judge.signed[signature{tenure{n.seat, 1}, step{round, kind}}]
	if !ok {
		n.w.failf("%v has no %v in round %d", n, kind, round)
	}
	votes := n.w.judge.votes[signed.ballot].votes
	return message(votes[slices.IndexFunc(votes, func(v *chain.Vote) bool { return n.w.judge.seatOf(v) == n.seat })])
}

// exchange hands some nodes the votes of others.
func exchange(kind chain.VoteType, round int32, from []*node, to ...*node) {
	for _, n := range to {
		for _, voter := range from {
			n.hand(voter.voteOf(kind, round))
		}
	}
}

// proposed returns a node's current proposal, with its empty block.
func (n *node) proposed() protocols.Proposal {
	p := n.machine().CurrentProposal()
	b, err := n.store.block(p.BlockID)
	n.w.check(err)
	return protocols.Proposal{Proposal: p, Head: b.Head, Following: chain.NewBits(int(p.BlockID.Data.Rows))}
}

func prevote(round int32, id chain.BlockID) ballot { return ballot{1, step{round, chain.Prevote}, id} }
