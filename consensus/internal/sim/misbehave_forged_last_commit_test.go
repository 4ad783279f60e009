package sim

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// forgedLastCommit is a block whose header matches a last commit that proves nothing.
func forgedLastCommit(r role, f *forgery) (flaw string) {
	if f.state.LastHeight == 0 {
		return ""
	}
	f.head.LastCommit = r.spoilCommit(f.head.LastCommit)
	f.rehash()
	return "a forged last commit"
}

// spoilCommit returns a copy with one false entry, or with just too few.
func (a *attacker) spoilCommit(c *chain.Commit) *chain.Commit {
	c = cloneCommit(c)
	entry := &c.Signatures[pick(a.w, entriesWith(c, chain.SigCommit, chain.SigNil))]
	switch a.w.rand.IntN(3) {
	case 0:
		entry.Signature[0]++
	case 1:
		entry.Timestamp = entry.Timestamp.Add(time.Second)
	case 2:
		var kept seats
		for _, i := range shuffled(a.w, entriesWith(c, chain.SigCommit)) {
			if more := kept.with(a.w.judge.seatOf(c.Vote(i))); a.w.plan.at(c.Height).isQuorum(more) {
				c.Signatures[i] = chain.CommitSig{Flag: chain.SigAbsent}
			} else {
				kept = more
			}
		}
	}
	return c
}

func cloneCommit(c *chain.Commit) *chain.Commit {
	c = new(*c)
	c.Signatures = slices.Clone(c.Signatures)
	return c
}

func entriesWith(c *chain.Commit, flags ...chain.SigFlag) (indexes []int) {
	for i, entry := range c.Signatures {
		if slices.Contains(flags, entry.Flag) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}
