package sim

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// signs holds an honest node to the rules, whatever it has forgotten. It reports
// whether the signature is the key's first at that step.
func (j *judge) signs(n *node, b ballot) (isNew bool) {
	j.w.tracef("%v signs %v", n, b)
	at := signature{tenure{n.seat, b.height}, b.step}
	if before, again := j.signed[at]; again {
		if before.ballot != b {
			j.w.failf("%v signs twice: %v after %v", n, b, before.ballot)
		}
		j.note("signatures repeated after a crash", before.by != n.process)
		return false
	}
	j.signed[at] = deed{b, n.process}
	n.dossier.signatures++
	switch {
	case !n.validates(b.height):
		j.w.failf("%v signs %v, and is no validator there", n, b)
	case n.log.lacksCause(b) && !j.recordsPolka(n, b):
		j.w.failf("%v signs %v before its log is synced", n, b)
	case n.store.undecided() < b.height:
		j.w.failf("%v signs %v before the blocks below are durable", n, b)
	case b.round > 0 && !j.hasQuorumReached(b.height, step{b.round - 1, chain.Precommit}):
		j.w.failf("%v signs %v before a quorum has precommitted in the round before", n, b)
	}
	return true
}

// recordsPolka reports whether a node's sign state has the quorum behind a precommit.
func (j *judge) recordsPolka(n *node, b ballot) bool {
	var voters seats
	for _, v := range n.record.Proof(b.height) {
		if genuine := j.genuine[v.Signature]; genuine.ballot == b.prevoteIn(b.round) {
			voters = voters.with(genuine.seat)
		}
	}
	return b.kind == chain.Precommit && j.w.plan.at(b.height).isQuorum(voters)
}

func (j *judge) proposes(n *node, p *chain.Proposal) {
	b := ballot{p.Height, step{p.Round, proposal}, p.BlockID}
	if !j.signs(n, b) {
		return
	}
	if j.proposer(b.height, b.round) != n.seat {
		j.w.failf("%v signs %v out of turn", n, b)
	}
	// Others may be locked too, and only a proof as late as theirs frees them.
	if lock, ok := j.locks[tenure{n.seat, b.height}]; ok && p.POLRound < lock.round {
		j.w.failf("%v signs %v with the proof of round %d, after its %v", n, b, p.POLRound, lock)
	}
	if p.POLRound < 0 {
		return
	}
	j.tally["proposals with a proof of lock"]++
	if !j.hasSeenQuorum(n, b.prevoteIn(p.POLRound)) {
		j.w.failf("%v signs %v, and has seen no polka in round %d", n, b, p.POLRound)
	}
}

func (j *judge) votesFor(n *node, v *chain.Vote) {
	b := ballotOf(v)
	if !j.signs(n, b) {
		return
	}
	if flaw, ok := j.flaws[b.id]; ok && n.dossier.divergedAt == 0 {
		j.w.failf("%v signs %v, which has %s", n, b, flaw)
	}
	switch {
	case b.kind == chain.Prevote:
		j.checkPrevote(n, b)
	case !b.id.IsZero():
		j.checkLock(n, b)
	case !j.hasQuorumReached(b.height, step{b.round, chain.Prevote}):
		j.w.failf("%v signs %v before a quorum has prevoted", n, b)
	}
}

func (j *judge) checkPrevote(n *node, b ballot) {
	lock, isLocked := j.locks[tenure{n.seat, b.height}]
	switch {
	case !isLocked:
	case b.id.IsZero():
		j.tally["nil prevotes under a lock"]++
	case b.id == lock.id:
		j.tally["prevotes for a lock"]++
	default:
		for round := lock.round + 1; round < b.round; round++ {
			if j.hasSeenQuorum(n, b.prevoteIn(round)) {
				j.tally["locks given up for a later polka"]++
				return
			}
		}
		j.w.failf("%v signs %v against its %v", n, b, lock)
	}
}

func (j *judge) checkLock(n *node, b ballot) {
	// A quorum of precommits proves the polka.
	if !j.hasSeenQuorum(n, b.prevoteIn(b.round)) && !j.hasSeenQuorum(n, b) {
		j.w.failf("%v signs %v, and has seen no polka", n, b)
	}
	if !n.store.isDurable(b.id) && !slices.Contains(n.dossier.lostBlocks, b.id) {
		j.w.failf("%v signs %v before the block is durable", n, b)
	}
	at := tenure{n.seat, b.height}
	switch lock, isLocked := j.locks[at]; {
	case !isLocked:
	case lock.round > b.round:
		j.w.failf("%v signs %v after its %v", n, b, lock)
	case lock.id == b.id:
		j.tally["relocks"]++
	default:
		j.tally["locks moved to another block"]++
	}
	j.locks[at], n.dossier.lock = b, b
}

// checkMemory finds a forgotten lock at once. Waiting for the vote that betrays
// it would take a rare turn of events on top of a rare one.
func (j *judge) checkMemory(n *node) {
	m, lock := n.machine(), n.dossier.lock
	if lock.height == m.Height() && lock.height == n.dossier.asked && m.Locked().Round < lock.round && !m.Decision().Exists() {
		j.w.failf("%v has the lock of round %d, after its %v", n, m.Locked().Round, lock)
	}
}

// lastSigned is the highest height at which an honest key has signed, or 0.
func (j *judge) lastSigned(seat int) (height int64) {
	for at := range j.signed {
		if at.seat == seat {
			height = max(height, at.height)
		}
	}
	return height
}

func (j *judge) trusts(was signing.Doubt) {
	j.note("launches by roll call", was == signing.Untried || was == signing.Unrecorded)
	j.note("restored records trusted by roll call or watching", was == signing.Copied)
	j.note("lost records trusted by watching", was == signing.Lost || was == signing.Stale)
}

// doubts holds that a node with a whole record, and the only one, never falls silent.
func (j *judge) doubts(n *node, v *chain.Vote) {
	j.tally["own votes that a record lacked"]++
	if v.Height > n.dossier.forgotten && !n.dossier.isCopy {
		j.w.failf("%v takes its own %v for another node's", n, ballotOf(v))
	}
}

func (j *judge) entersRound(n *node, height int64, round int32, proposer chain.Address) {
	if want := j.proposer(height, round); j.w.plan.seats[proposer] != want {
		j.w.failf("%v takes seat %d for the proposer of %d/%d, which is seat %d", n, j.w.plan.seats[proposer], height, round, want)
	}
	if round >= 4 {
		j.tally["rounds past the fourth"]++
	}
}
