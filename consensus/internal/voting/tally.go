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

	polka     Choice // the highest round with a prevote quorum for a block
	decision  Choice // the first precommit quorum for a block
	skipRound int32  // more than a third of the power has reached this round
}

type slot struct {
	round    int32
	voteType chain.VoteType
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

// count adds a vote of a round that is open.
func (t *tally) count(v *chain.Vote) (added bool, conflict *chain.Vote) {
	key := slot{v.Round, v.Type}
	set := t.sets[key]
	if set == nil {
		set = chain.NewVoteSet(t.height, v.Round, v.Type, t.validators)
		t.sets[key] = set
	}
	added, conflict, err := set.Add(v)
	if err != nil || !added {
		return false, conflict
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
	return true, conflict
}

// hold keeps a vote of a round that is not open yet.
func (t *tally) hold(v *chain.Vote) {
	held := &t.ahead[v.ValidatorIndex][v.Type-chain.Prevote]
	if *held != nil && (*held).Round >= v.Round {
		return
	}
	*held = v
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

func (t *tally) heldBeyond(round int32) (held []*chain.Vote) {
	for i := range t.ahead {
		for _, v := range t.ahead[i] {
			if v != nil && v.Round > round {
				held = append(held, v)
			}
		}
	}
	return held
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

// quorum is what more than two thirds voted for, which may be nil.
func (t *tally) quorum(round int32, voteType chain.VoteType) (chain.BlockID, bool) {
	if set := t.sets[slot{round, voteType}]; set != nil {
		return set.Quorum()
	}
	return chain.BlockID{}, false
}

// quorumOfAny reports whether more than two thirds voted, however they did.
func (t *tally) quorumOfAny(round int32, voteType chain.VoteType) bool {
	set := t.sets[slot{round, voteType}]
	return set != nil && set.HasQuorumOfAny()
}
