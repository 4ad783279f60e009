package consensus_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

func TestEventsAndRoundStateFollowARound(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	n := newTestNode(t, c.Genesis, c.Keys[c.Proposer(3)])
	n.timeouts.Vote = time.Millisecond
	var mu sync.Mutex
	var kinds []string
	n.onEvent = func(e consensus.Event) {
		mu.Lock()
		defer mu.Unlock()
		if e.Kind != "NewRoundStep" && e.Kind != "Vote" {
			kinds = append(kinds, e.Kind)
		}
	}
	block, rows := c.Block([]byte("tx"))
	o := offer(block.Head, rows, 0, 1)
	s := connectScripted(n.start())
	s.propose(c, o.id)
	s.announce(o)
	s.serveUntilVote(o, chain.Prevote)
	othersVote(c, s, chain.Prevote, 0, o.id)
	s.serveUntilVote(o, chain.Precommit)
	s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(0), chain.Precommit, 0, chain.BlockID{})})
	s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(1), chain.Precommit, 0, chain.BlockID{})})
	await.True(t, "round 1", func() bool { return n.engine.Status().Round == 1 })

	state := must(n.engine.RoundState(t.Context()))(t)
	if state.LockedBlock != o.id || state.ValidRound != 0 || state.CommitRound != -1 || len(state.Rounds) != 2 ||
		slices.Contains(state.Rounds[0].Prevotes, nil) || state.Proposer.PubKey != c.Keys[c.Proposer(1)].PubKey() {
		t.Errorf("round state %+v", state)
	}
	if p := state.Peers[0]; p.ID != s.host.ID() || p.ProposalBlockID != o.id || p.ProposalRows.String() != "x_" || p.Prevotes.Count() != 4 {
		t.Errorf("peer state %+v", p)
	}
	n.stop()
	if want := []string{"NewRound", "CompleteProposal", "Polka", "ValidBlock", "Lock", "TimeoutWait", "NewRound"}; !slices.Equal(kinds, want) {
		t.Errorf("events %v, want %v", kinds, want)
	}
}

func TestEveryCommittedPrecommitHasOneEvent(t *testing.T) {
	const heights = 30
	nodes := validators(t, 4)
	events := map[chain.Signature]int{}
	nodes[0].onEvent = func(e consensus.Event) {
		if e.Kind == "Vote" {
			events[e.Vote.Signature]++
		}
	}
	for i, n := range nodes {
		n.start(nodes[:i]...)
	}
	agree(t, heights, nodes...)
	var commits []*chain.Commit
	for h := int64(2); h <= heights; h++ {
		commits = append(commits, must(nodes[0].store.Head(h))(t).LastCommit)
	}
	nodes[0].stop()
	for _, commit := range commits {
		for i, sig := range commit.Signatures {
			if sig.Flag != chain.SigAbsent && events[sig.Signature] != 1 {
				t.Errorf("the precommit of validator %d at height %d has %d events", i, commit.Height, events[sig.Signature])
			}
		}
	}
}
