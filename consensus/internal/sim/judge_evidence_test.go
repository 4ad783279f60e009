package sim

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
)

// stepSlack is how many heights apart two nodes may be, and still be in step.
const stepSlack = 1

// docket follows double votes from their first sighting to their punishment.
type docket struct {
	// watchers stay up and connected, so they have no excuse to miss a double vote.
	watchers  []*node
	isClosed  bool // to new cases, so that a run can end
	sightings map[signature]chain.BlockID
	cases     []tenure // double votes that have reached watchers, and await a report
	known     map[tenure]bool
	punished  map[chain.Offence]int64 // by the block of this height
}

func newDocket() docket {
	return docket{sightings: map[signature]chain.BlockID{}, known: map[tenure]bool{}, punished: map[chain.Offence]int64{}}
}

// sighted opens a case when watchers have had both halves of a double vote, each
// for a round that its watcher had reached, at its height or the one before.
func (j *judge) sighted(n *node, v *chain.Vote) {
	at := signature{tenure{j.seatOf(v), v.Height}, step{v.Round, v.Type}}
	if j.isClosed || !j.w.gang.seats.has(at.seat) || !slices.Contains(j.watchers, n) || !j.areInStep() {
		return
	}
	round := n.machine().Round()
	if decided, err := n.store.Commit(v.Height); err == nil {
		round = decided.Round
	}
	if age := n.machine().Height() - v.Height; age < 0 || age > 1 || v.Round > round {
		return
	}
	first, ok := j.sightings[at]
	if !ok {
		j.sightings[at] = v.BlockID
	} else if first != v.BlockID && !j.known[at.tenure] && !slices.Contains(j.cases, at.tenure) {
		j.w.tracef("%v has sighted the second vote of seat %d: %v", n, at.seat, ballotOf(v))
		j.cases = append(j.cases, at.tenure)
		j.tally["double votes that had to be found"]++
	}
}

func (j *judge) watchedHeights() (lowest, highest int64) {
	lowest = j.undecided()
	for _, n := range j.watchers {
		lowest, highest = min(lowest, n.height()), max(highest, n.height())
	}
	return lowest, highest
}

func (j *judge) areInStep() bool {
	lowest, highest := j.watchedHeights()
	return highest-lowest <= stepSlack
}

// reviewCases excuses watchers that have drifted apart soon after an offence.
func (j *judge) reviewCases() {
	if lowest, _ := j.watchedHeights(); !j.areInStep() {
		j.cases = slices.DeleteFunc(j.cases, func(c tenure) bool { return c.height+1+stepSlack >= lowest })
		clear(j.sightings)
	}
}

func (j *judge) reported(p *process, first, second *chain.Vote) {
	j.checkConflict(first, second)
	if p.n.isHonest() {
		found := tenure{j.seatOf(first), first.Height}
		j.known[found], p.reports[chain.Offence{Height: first.Height, Validator: first.ValidatorAddress}] = true, true
		j.cases = slices.DeleteFunc(j.cases, func(c tenure) bool { return c == found })
	}
}

func (j *judge) checkConflict(a, b *chain.Vote) {
	if !j.w.gang.seats.has(j.seatOf(a)) {
		j.w.failf("the honest seat %d is accused of %v and %v", j.seatOf(a), ballotOf(a), ballotOf(b))
	}
	other := ballotOf(b)
	other.id = a.BlockID
	if !j.isGenuine(a) || !j.isGenuine(b) || j.seatOf(a) != j.seatOf(b) || other != ballotOf(a) || a.BlockID == b.BlockID {
		j.w.failf("%v and %v are no double vote of seat %d", ballotOf(a), ballotOf(b), j.seatOf(a))
	}
}

// isPunishable reports whether the block at a height may have evidence of an
// offence. One expires by both its height and its time, under any limits since.
func (j *judge) isPunishable(o chain.Offence, height int64) bool {
	if at, ok := j.punished[o]; o.Height >= height || ok && at < height {
		return false
	}
	var byHeight, byTime bool
	for last := o.Height; last < height; last++ {
		params := j.w.plan.at(last + 1).params
		byHeight = byHeight || last-o.Height > params.EvidenceMaxAgeBlocks
		byTime = byTime || j.head(last).Header.Time.Sub(j.head(o.Height).Header.Time) > params.EvidenceMaxAge
	}
	return !byHeight || !byTime
}

// accuses holds a proposer to the double votes that it has found, as far as they fit.
func (j *judge) accuses(p *process, state chain.State, evidence []*chain.Evidence) {
	const pieceBytes = 500 // more than one takes
	owed := 0
	for o := range p.reports {
		if j.isPunishable(o, state.Height()) {
			owed++
		}
	}
	if len(evidence) < min(owed, int(state.Params.EvidenceMaxBytes/pieceBytes)) {
		j.w.failf("%v puts %d of the %d double votes that it has found into block %d", p.n, len(evidence), owed, state.Height())
	}
}

func (j *judge) checkEvidence(block *chain.Block) {
	for _, e := range block.Evidence {
		j.checkConflict(e.VoteA, e.VoteB)
		if !j.isPunishable(e.Offence(), block.Header.Height) {
			j.w.failf("block %d punishes %v again, too soon or too late", block.Header.Height, e.Offence())
		}
		j.punished[e.Offence()] = block.Header.Height
		j.tally["double votes committed"]++
	}
}
