package consensus_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// oracle is as strict as applications are: it hears of one height at a time, and
// rejects a block whose commit is not the one that its proposer's application saw.
type oracle struct {
	abci.Application
	t    *testing.T
	self chain.Address

	executed int64
	verified map[string]bool
	asked    atomic.Int64
	prepared chan abci.ExtendedCommitInfo
}

func withOracle(n *testNode) *oracle {
	o := &oracle{t: n.t, self: n.key.PubKey().Address(), verified: map[string]bool{}, prepared: make(chan abci.ExtendedCommitInfo, 1000)}
	n.wrapApp = func(app abci.Application) abci.Application {
		o.Application = app
		return o
	}
	return o
}

func (o *oracle) ExtendVote(_ context.Context, req *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	extension := fmt.Sprint(req.Height, o.self)
	o.verified[extension] = true
	return &abci.ResponseExtendVote{VoteExtension: []byte(extension)}, nil
}

func (o *oracle) VerifyVoteExtension(_ context.Context, req *abci.RequestVerifyVoteExtension) (*abci.ResponseVerifyVoteExtension, error) {
	if req.Height != o.executed+1 {
		o.t.Errorf("asked about height %d after executing %d", req.Height, o.executed)
	}
	o.asked.Add(1)
	o.verified[string(req.VoteExtension)] = true
	return &abci.ResponseVerifyVoteExtension{Status: abci.ResponseVerifyVoteExtension_ACCEPT}, nil
}

func (o *oracle) PrepareProposal(_ context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	flags := []byte{byte(req.LocalLastCommit.Round)}
	for _, vote := range req.LocalLastCommit.Votes {
		flags = append(flags, byte(vote.BlockIdFlag))
	}
	select {
	case o.prepared <- req.LocalLastCommit:
	default:
	}
	return &abci.ResponsePrepareProposal{Txs: [][]byte{flags}}, nil
}

func (o *oracle) ProcessProposal(_ context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	flags := []byte{byte(req.ProposedLastCommit.Round)}
	for _, vote := range req.ProposedLastCommit.Votes {
		flags = append(flags, byte(vote.BlockIdFlag))
	}
	if len(req.Txs) > 0 && string(req.Txs[0]) != string(flags) {
		o.t.Errorf("at height %d the proposer's application saw the commit %v, and the block has %v", req.Height, req.Txs[0], flags)
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (o *oracle) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	o.executed = req.Height
	return o.Application.FinalizeBlock(ctx, req)
}

func extendingChain(t *testing.T) *chaintest.Chain {
	genesis := chaintest.Genesis(1, 1, 1, 1)
	genesis.Params.VoteExtensionsEnableHeight = 1
	return chaintest.FromGenesis(t, genesis)
}

func extensionsIn(commit abci.ExtendedCommitInfo) (extensions []string) {
	for _, vote := range commit.Votes {
		if len(vote.VoteExtension) > 0 {
			extensions = append(extensions, string(vote.VoteExtension))
		}
	}
	return extensions
}

func TestProposerSeesTheBlocksCommitWithOnlyVerifiedExtensions(t *testing.T) {
	nodes := validators(t, 4)
	nodes[0].genesis.Params.VoteExtensionsEnableHeight = 2
	var apps []*oracle
	for i, n := range nodes {
		apps = append(apps, withOracle(n))
		n.start(nodes[:i]...)
	}
	agree(t, 22, nodes...)
	var stopping sync.WaitGroup
	for _, n := range nodes {
		stopping.Go(n.stop)
	}
	stopping.Wait()

	seen := 0
	for _, app := range apps {
		for range len(app.prepared) {
			for _, extension := range extensionsIn(<-app.prepared) {
				if seen++; !app.verified[extension] {
					t.Errorf("extension %q was never verified", extension)
				}
			}
		}
	}
	if seen < 3*20 {
		t.Errorf("proposers saw %d extensions in 20 heights", seen)
	}
}

func TestPrecommitAfterTheQuorumIsVerifiedAndReachesPrepareProposal(t *testing.T) {
	c := extendingChain(t)
	n := newTestNode(t, c.Genesis, c.Keys[c.Proposer(1)])
	n.timeouts.BlockInterval = time.Hour // so the last precommit is in time
	app := withOracle(n)
	s := connectScripted(n.start())
	block, _ := c.Block()
	o := offering{id: block.ID(), head: block.Head}
	vote := func(kind chain.VoteType, rounds ...int32) {
		for _, r := range rounds {
			s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(r), kind, 0, o.id)})
		}
	}
	s.propose(c, o.id)
	s.announce(o)
	vote(chain.Prevote, 0, 2, 3)
	s.serveUntilVote(o, chain.Precommit)
	vote(chain.Precommit, 0, 2)
	await.True(t, "the decision", func() bool { return n.engine.Status().Step == "Commit" || n.height() == 1 })
	vote(chain.Precommit, 3)
	await.True(t, "height 2", func() bool { return n.engine.Status().Height == 2 })

	n.stop()
	n.timeouts.BlockInterval = 0
	connectScripted(n.start())
	await.True(t, "a proposal", func() bool { return len(app.prepared) > 0 })
	if got := extensionsIn(<-app.prepared); len(got) != 4 || app.asked.Load() != 3 {
		t.Errorf("PrepareProposal got %q, and %d were verified", got, app.asked.Load())
	}
}

func TestApplicationIsNotAskedAboutPrecommitsThatAreDropped(t *testing.T) {
	c := extendingChain(t)
	n := newTestNode(t, c.Genesis, c.Keys[c.Proposer(3)])
	app := withOracle(n)
	s := connectScripted(n.start())
	for i := range int32(250) {
		for _, round := range []int32{1000 - i, 1000 + i} {
			s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(0), chain.Precommit, round, chaintest.BlockID("nobody has it"))})
		}
	}
	// The stream and the lane keep their order, so this one is asked about last.
	s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(1), chain.Precommit, 0, chaintest.BlockID("kept"))})
	await.True(t, "the last precommit to count", func() bool {
		return must(n.engine.RoundState(t.Context()))(t).Rounds[0].Precommits[c.Proposer(1)] != nil
	})
	if got := app.asked.Load(); got != 1 {
		t.Errorf("VerifyVoteExtension was called %d times", got)
	}
}

// The application has executed such a height before anyone could ask it.
func TestSyncedCommitReachesPrepareProposalWithSignedButUnvettedExtensions(t *testing.T) {
	c := extendingChain(t)
	n := newTestNode(t, c.Genesis, c.Keys[c.Proposer(1)])
	app := withOracle(n)
	state, resume, err := n.start().engine.Pause(t.Context())
	check(t, err)
	c.SetState(state, nil)
	block, rows := c.Block()
	commit := c.Commit(0, block.ID())
	commit.Signatures[c.Proposer(1)] = chain.CommitSig{Flag: chain.SigAbsent}
	check(t, errors.Join(n.store.SaveBlock(block, rows.DataRows()), n.store.SaveCommit(commit)))
	resume(must(n.exec.Apply(t.Context(), state, block, commit))(t))

	connectScripted(n)
	await.True(t, "a proposal", func() bool { return len(app.prepared) > 0 })
	if got := extensionsIn(<-app.prepared); len(got) != 3 || app.asked.Load() != 0 {
		t.Errorf("PrepareProposal got %q, and %d were verified", got, app.asked.Load())
	}
}
