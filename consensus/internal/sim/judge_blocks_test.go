package sim

import (
	"bytes"
	"slices"

	"github.com/rowcast/rowcast/chain"
)

// shown looks at any block that an application is given.
func (j *judge) shown(n *node, state chain.State, block *chain.Block) {
	h := &block.Header
	if h.Height != n.height() || state.Height() != n.height() {
		j.w.failf("the application of %v is at height %d, and is shown block %d", n, n.height(), h.Height)
	}
	if !bytes.Equal(h.AppHash, state.AppHash) || h.LastResultsHash != state.LastResultsHash {
		j.w.failf("the application of %v is shown a block %d that follows from another state", n, h.Height)
	}
}

func (j *judge) executes(p *process, block *chain.Block, commit *chain.Commit) {
	n, height, id := p.n, block.Header.Height, block.ID()
	j.w.tracef("%v executes height %d", n, height)
	j.w.record(n.index, int(id.Hash[0]), int(id.Hash[1]))
	if n.dossier.synced[height] = p.isPaused; p.isPaused {
		j.tally["blocks synced"]++
	} else if n.store.undecided() <= height {
		j.w.failf("%v executes height %d before its commit is durable", n, height)
	}
	j.checkCommit(n, commit, height, id)
	j.checkExtensions(n, commit)
	if height > j.w.plan.initial {
		j.checkCommit(n, block.LastCommit, height-1, j.head(height-1).ID())
	}
	if height == j.undecided() {
		j.decide(block, commit)
	} else if first := j.head(height).ID(); first != id {
		j.w.failf("fork: %v executes %v at height %d, after %v", n, id, height, first)
	}
	j.reviewCases()
}

func (j *judge) head(height int64) *chain.Head { return j.decided[height-j.w.plan.initial] }

// checkCommit wants every entry to be a vote that was cast, needed or not.
func (j *judge) checkCommit(n *node, c *chain.Commit, height int64, id chain.BlockID) {
	members := j.rosterAt(height)
	if c.Height != height || c.BlockID != id || len(c.Signatures) != len(members) {
		j.w.failf("%v takes another block's commit for that of height %d", n, height)
	}
	var signers seats
	for i, m := range members {
		switch v := c.Vote(i); {
		case v == nil:
		case v.ValidatorAddress != m.address || !j.isGenuine(v):
			j.w.failf("%v takes a commit of height %d whose entry %d is forged", n, height, i)
		case v.BlockID == id:
			signers = signers.with(m.seat)
		}
	}
	if !j.w.plan.at(height).isQuorum(signers) {
		j.w.failf("%v takes a commit of height %d without a quorum", n, height)
	}
}

// decide looks at a block that is executed for the first time.
func (j *judge) decide(block *chain.Block, commit *chain.Commit) {
	height, plan := commit.Height, j.w.plan
	if flaw, ok := j.flaws[commit.BlockID]; ok {
		j.w.failf("block %d has %s", height, flaw)
	}
	rows, err := j.w.codec.Encode(block.Txs)
	j.w.check(err)
	if rows.Header().Hash() != commit.BlockID.Data.Root {
		j.w.failf("block %d is executed with other transactions than it has", height)
	}
	j.checkEvidence(block)
	j.decided = append(j.decided, block.Head)

	now, before := plan.at(height), plan.at(height-1)
	j.note("heights", true)
	j.note("heights decided after round 0", commit.Round > 0)
	j.note("heights with extensions", now.params.ExtensionsEnabled(height))
	j.note("first heights above 1", height == plan.initial && height > 1)
	j.note("changes of max_bytes", now.params.MaxBytes != before.params.MaxBytes)
	j.note("changes of the evidence age", now.params.EvidenceMaxAgeBlocks != before.params.EvidenceMaxAgeBlocks)
	j.note("changes of the height of extensions", now.params.VoteExtensionsEnableHeight != before.params.VoteExtensionsEnableHeight)
	for seat, power := range now.powers {
		j.note("validators that joined", power > 0 && before.powers[seat] == 0)
		j.note("validators that left", power == 0 && before.powers[seat] > 0)
	}
	was, is := j.rosterAt(max(height-1, plan.initial)), j.rosterAt(height)
	j.note("reorderings", len(was) == len(is) && !slices.EqualFunc(was, is, func(a, b member) bool { return a.seat == b.seat }))
}

func (j *judge) note(what string, happened bool) {
	if happened {
		j.tally[what]++
	}
}

// pauses holds that no lie keeps a node from voting at a height.
func (j *judge) pauses(n *node, height int64) {
	j.tally["pauses"]++
	if j.undecided() <= height || !j.hasQuorumReached(height+1, step{0, chain.Precommit}) {
		j.w.failf("%v pauses at height %d, and is not behind", n, height)
	}
}
