package sim

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/evidence"
)

// The first byte of an extension decides whether the application accepts it.
const (
	goodExtension byte = iota
	badExtension
)

// isAcceptable has the application reject a block now and then.
func isAcceptable(txs [][]byte) bool { return len(txs) != 1 || len(txs[0]) != 13 }

func isGoodExtension(extension []byte) bool {
	return len(extension) == 0 || extension[0] == goodExtension
}

// execute runs a stored block. The app hash covers every transaction so far, and
// an empty block leaves it as it is, which lets a chain idle.
func (n *node) execute(block *chain.Block, id chain.BlockID) chain.State {
	state, plan, height := n.store.state(), n.w.plan, block.Header.Height
	results := make([]chain.TxResult, len(block.Txs))
	for i, tx := range block.Txs {
		results[i].GasUsed = int64(len(tx))
	}
	outcome := chain.Outcome{
		AppHash: state.AppHash, ResultsHash: chain.ResultsHash(results),
		ValidatorUpdates: plan.updates(height), Params: new(plan.at(height + 1).params),
	}
	if len(block.Txs) > 0 {
		hash := sha256.Sum256(slices.Concat(state.AppHash, block.Header.DataHash[:]))
		outcome.AppHash = hash[:]
	}
	if n.bug != nil {
		n.bug(height, &outcome)
	}
	next, err := state.Next(id, &block.Header, outcome)
	n.w.check(err)
	n.store.saveState(next)
	return next
}

// app is a process's executor. It shows the judge what it is asked.
type app struct{ *process }

// work is the time that a call keeps the ordered lane.
func (a app) work() {
	if a.n.appDelay > 0 {
		a.n.w.judge.tally["slow calls of the application"]++
		a.spent += a.n.w.between(0, a.n.appDelay)
	}
}

func (a app) Prepare(_ context.Context, state chain.State, lastCommit, extended *chain.Commit, _ chain.Address) ([][]byte, []*chain.Evidence, error) {
	a.work()
	w := a.n.w
	evidence, err := a.pool.Reap(state)
	w.judge.prepares(a.n, state, lastCommit, extended)
	w.judge.accuses(a.process, state, evidence)
	if w.onPrepare != nil {
		w.onPrepare(extended)
	}
	packer := state.Params.NewPacker(state.Params.MaxBytes)
	for _, tx := range w.blockTxs() {
		if packer.Add(tx) != nil {
			break
		}
	}
	return packer.Txs(), evidence, err
}

func (a app) Process(_ context.Context, state chain.State, block *chain.Block) (bool, error) {
	a.work()
	a.n.w.judge.shown(a.n, state, block)
	if !isAcceptable(block.Txs) {
		a.n.w.judge.flaws[block.ID()] = "transactions that the application rejects"
	}
	return isAcceptable(block.Txs), nil
}

// ExtendVote need not give the same twice, and does not.
func (a app) ExtendVote(_ context.Context, state chain.State, block *chain.Block) ([]byte, error) {
	a.work()
	a.n.w.judge.shown(a.n, state, block)
	if a.n.w.chance(0.1) {
		return nil, nil
	}
	return append([]byte{goodExtension}, a.n.w.randomBytes(4)...), nil
}

func (a app) VerifyExtension(_ context.Context, vote *chain.Vote) (bool, error) {
	a.spent += min(a.n.appDelay/10, 20*time.Millisecond)
	accepted := isGoodExtension(vote.Extension)
	a.n.w.judge.vets(a.process, vote, accepted)
	return accepted, nil
}

func (a app) CheckEvidence(state chain.State, list []*chain.Evidence) (invalid, err error) {
	return evidence.Checker{History: a.n.store, Verifier: a.n.w.verifier}.Check(state, list)
}

// ReportConflict feeds the real pool. There is no gossip for it, so a double
// vote is committed when a node that found it proposes.
func (a app) ReportConflict(first, second *chain.Vote) error {
	a.n.w.judge.reported(a.process, first, second)
	return a.pool.Report(first, second)
}

func (a app) Apply(_ context.Context, state chain.State, block *chain.Block, commit *chain.Commit) (chain.State, error) {
	a.work()
	a.n.w.judge.shown(a.n, state, block)
	a.n.w.judge.executes(a.process, block, commit)
	return a.n.execute(block, commit.BlockID), nil
}
