package uptime

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
)

// View is a Record at one moment.
type View struct {
	Missing   Group // from the last block's last commit
	Byzantine Group // by the last block's evidence of double votes
	Offences  int64 // pieces of evidence, since the start

	Self        *chain.Address // this node's validator, or nil. The rest are about it.
	LastSigned  int64          // 0 if it has signed no block since the window that was loaded began
	Missed, Nil int64          // since the start

	blocks []block // oldest first
}

// Group is some validators.
type Group struct{ Count, Power int64 }

func (g *Group) add(power int64) { g.Count, g.Power = g.Count+1, g.Power+power }

// Mark is a validator's part in one block.
type Mark struct {
	Vote     chain.SigFlag // 0 if it was not a validator then
	Proposed bool
}

func (b block) mark(validator chain.Address) Mark {
	i, ok := b.validators.IndexOf(validator)
	if !ok {
		return Mark{}
	}
	return Mark{b.flags[i], b.proposer == validator}
}

// Heights returns the window's first and last, or zeros while it is empty.
func (v View) Heights() (first, last int64) {
	if len(v.blocks) == 0 {
		return 0, 0
	}
	return v.blocks[0].height, v.blocks[len(v.blocks)-1].height
}

// Strip returns a mark for each block in the window, oldest first.
func (v View) Strip(validator chain.Address) []Mark {
	marks := make([]Mark, len(v.blocks))
	for i, b := range v.blocks {
		marks[i] = b.mark(validator)
	}
	return marks
}

// Departed returns the window's validators that current lacks, those who left last first.
func (v View) Departed(current *chain.ValidatorSet) (departed []chain.Validator) {
	seen, previous := map[chain.Address]bool{}, current
	for _, b := range slices.Backward(v.blocks) {
		if b.validators.Hash() == previous.Hash() {
			continue
		}
		previous = b.validators
		for i := range b.validators.Len() {
			validator := b.validators.At(i)
			if _, stays := current.IndexOf(validator.Address); !stays && !seen[validator.Address] {
				seen[validator.Address], departed = true, append(departed, validator)
			}
		}
	}
	return departed
}

// Tally counts the blocks of the window at which a key was a validator's.
type Tally struct {
	Blocks   int64 `json:"blocks"` // the sum of the next three
	Signed   int64 `json:"signed"`
	Nil      int64 `json:"nil"`
	Missed   int64 `json:"missed"`
	Proposed int64 `json:"proposed"`
}

// Tally sums up a validator's strip.
func (v View) Tally(validator chain.Address) (t Tally) {
	for _, mark := range v.Strip(validator) {
		switch mark.Vote {
		case chain.SigCommit:
			t.Signed++
		case chain.SigNil:
			t.Nil++
		case chain.SigAbsent:
			t.Missed++
		}
		if mark.Proposed {
			t.Proposed++
		}
	}
	t.Blocks = t.Signed + t.Nil + t.Missed
	return t
}

// Percent is the uptime, rounded down. A vote for nil counts as presence, as it does
// for the Cosmos SDK's slashing. It is 0 without blocks.
func (t Tally) Percent() int64 { return 100 * (t.Blocks - t.Missed) / max(t.Blocks, 1) }
