package voting

import (
	"cmp"
	"slices"

	"github.com/rowcast/rowcast/chain"
)

// Choice is a block and the round in which a quorum backed it.
type Choice struct {
	Round int32 // -1 if there is no such block
	ID    chain.BlockID
}

func noChoice() Choice { return Choice{Round: -1} }

// Exists reports whether a block was chosen.
func (c Choice) Exists() bool { return c.Round >= 0 }

// tally turns the votes of one height into the thresholds that the rules read.
//
// Votes up to the open round are counted. Of later rounds it keeps only each
// validator's highest prevote and precommit, so no validator can make it grow.
type tally struct {
	height     int64
	validators *chain.ValidatorSet
	open       int32
	sets       map[slot]*chain.VoteSet // rounds up to open, made on first use
	ahead      [][2]*chain.Vote        // by validator, then by type; rounds above open
	newest     []*chain.Vote           // each validator's counted vote of the highest round
	furthest   slot                    // of any vote, counted or held

	polka     Choice // the highest round with a prevote quorum for a block
	decision  Choice // the first precommit quorum for a block
	skipRound int32  // more than a third of the power has reached this round
}

type slot struct {
	round    int32
	voteType chain.VoteType
}

func (s slot) isBefore(o slot) bool {
	return s.round < o.round || s.round == o.round && s.voteType < o.voteType
}

func newTally(height int64, validators *chain.ValidatorSet) *tally {
	return &tally{
		height:     height,
		validators: validators,
		sets:       map[slot]*chain.VoteSet{},
		ahead:      make([][2]*chain.Vote, validators.Len()),
		newest:     make([]*chain.Vote, validators.Len()),
		polka:      noChoice(),
		decision:   noChoice(),
	}
}

// count adds a vote of a round that is open, and reports whether that changed anything.
func (t *tally) count(v *chain.Vote) bool {
	key := t.reach(v)
	set := t.sets[key]
	if set == nil {
		set = chain.NewVoteSet(t.height, v.Round, v.Type, t.validators)
		t.sets[key] = set
	}
	if added, _, _ := set.Add(v); !added {
		return false
	}
	if newest := t.newest[v.ValidatorIndex]; newest == nil || newest.Round < v.Round {
		t.newest[v.ValidatorIndex] = v
	}
	if id, ok := set.Quorum(); ok && !id.IsZero() {
		if v.Type == chain.Prevote && v.Round > t.polka.Round {
			t.polka = Choice{v.Round, id}
		}
		if v.Type == chain.Precommit && !t.decision.Exists() {
			t.decision = Choice{v.Round, id}
		}
	}
	return true
}

// wouldCount reports whether count would add a vote: see chain.VoteSet.
func (t *tally) wouldCount(v *chain.Vote) bool {
	set, index := t.sets[slot{v.Round, v.Type}], int(v.ValidatorIndex)
	if set == nil || set.Vote(index) == nil {
		return true
	}
	voters := set.VotersFor(v.BlockID)
	return !voters.Has(index) && 3*t.power(voters.Has) > t.validators.TotalPower()
}

func (t *tally) reach(v *chain.Vote) slot {
	s := slot{v.Round, v.Type}
	if t.furthest.isBefore(s) {
		t.furthest = s
	}
	return s
}

func (t *tally) power(counts func(validator int) bool) (power int64) {
	for i := range t.validators.Len() {
		if counts(i) {
			power += t.validators.At(i).Power
		}
	}
	return power
}

// hold keeps a vote of a round that is not open yet.
func (t *tally) hold(v *chain.Vote) {
	held := &t.ahead[v.ValidatorIndex][v.Type-chain.Prevote]
	if *held != nil && (*held).Round >= v.Round {
		return
	}
	*held = v
	t.reach(v)
	if v.Round > t.skipRound {
		t.skipRound = max(t.skipRound, t.roundOfAThird())
	}
}

// roundOfAThird is the highest round that more than a third of the power has
// voted in or beyond. One of those voters is honest, and did reach it.
func (t *tally) roundOfAThird() int32 {
	var votes []*chain.Vote
	for i := range t.ahead {
		if v := t.latest(i); v != nil && v.Round > t.open {
			votes = append(votes, v)
		}
	}
	slices.SortFunc(votes, func(a, b *chain.Vote) int { return cmp.Compare(b.Round, a.Round) })
	var power int64
	for _, v := range votes {
		power += t.validators.At(int(v.ValidatorIndex)).Power
		if 3*power > t.validators.TotalPower() {
			return v.Round
		}
	}
	return 0
}

// openUpTo opens rounds, and returns the held votes that can now be counted.
func (t *tally) openUpTo(round int32) (released []*chain.Vote) {
	t.open = round
	for i := range t.ahead {
		for j, v := range t.ahead[i] {
			if v != nil && v.Round <= round {
				released = append(released, v)
				t.ahead[i][j] = nil
			}
		}
	}
	return released
}

// latest is a validator's vote of the highest round, counted or held.
func (t *tally) latest(validator int) *chain.Vote {
	latest := t.newest[validator]
	for _, v := range t.ahead[validator] {
		if v != nil && (latest == nil || v.Round > latest.Round) {
			latest = v
		}
	}
	return latest
}

// prevoted is what more than two thirds prevoted for, which may be nil.
func (t *tally) prevoted(round int32) (chain.BlockID, bool) {
	if set := t.sets[slot{round, chain.Prevote}]; set != nil {
		return set.Quorum()
	}
	return chain.BlockID{}, false
}

// proof returns the prevotes of a round's polka for a block, or nil.
func (t *tally) proof(round int32, id chain.BlockID) (prevotes []*chain.Vote) {
	if chosen, _ := t.prevoted(round); chosen != id || id.IsZero() {
		return nil
	}
	set := t.sets[slot{round, chain.Prevote}]
	for i := range set.VotersFor(id).All() {
		prevotes = append(prevotes, set.Vote(i))
	}
	return prevotes
}

// quorumIsPast reports whether more than two thirds have voted in a step, however
// they did, or in a later one. A validator that has gone on may have lost its vote
// of this step, or never signed it, and only a timer hangs on the answer.
func (t *tally) quorumIsPast(round int32, voteType chain.VoteType) bool {
	step := slot{round, voteType}
	if set := t.sets[step]; set != nil && set.HasQuorumOfAny() {
		return true
	}
	return step.isBefore(t.furthest) && t.isQuorum(func(i int) bool {
		latest := t.latest(i)
		return t.has(step, i) || t.has(slot{round, chain.Precommit}, i) || latest != nil && latest.Round > round
	})
}

// isQuorum reports whether some validators have over two thirds of the power.
func (t *tally) isQuorum(includes func(validator int) bool) bool {
	return 3*t.power(includes) > 2*t.validators.TotalPower()
}

func (t *tally) has(s slot, validator int) bool {
	return t.sets[s] != nil && t.sets[s].Voters().Has(validator)
}
