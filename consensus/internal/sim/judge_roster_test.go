package sim

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/rowcast/rowcast/chain"
)

// roster is a validator set as the judge works it out, by CometBFT's
// specification and without chain.ValidatorSet. It is in the order of indexes.
type roster []member

type member struct {
	seat            int
	address         chain.Address
	power, priority int64
	proposes        bool
}

// rosterAt returns the validators of a height's first round.
func (j *judge) rosterAt(height int64) roster {
	p := j.w.plan
	for next := p.initial + int64(len(j.rosters)); next <= height; next++ {
		var last roster
		if len(j.rosters) > 0 {
			last = j.rosters[len(j.rosters)-1]
		}
		if last == nil || !slices.Equal(p.at(next).powers, p.at(next-1).powers) {
			last = last.updated(p.keys, p.at(next).powers)
		}
		j.rosters = append(j.rosters, last.turned())
	}
	return j.rosters[height-p.initial]
}

// proposer returns the seat whose turn a round is.
func (j *judge) proposer(height int64, round int32) int {
	r := j.rosterAt(height)
	for range round {
		r = r.turned()
	}
	return r[slices.IndexFunc(r, func(m member) bool { return m.proposes })].seat
}

// indexOf returns -1 for a seat that is not in the set.
func (r roster) indexOf(seat int) int {
	return slices.IndexFunc(r, func(m member) bool { return m.seat == seat })
}

func (r roster) total() (power int64) {
	for _, m := range r {
		power += m.power
	}
	return power
}

func (r roster) updated(keys []chain.PrivKey, powers []int64) (next roster) {
	var beforeRemovals int64
	for seat, power := range powers {
		if i := r.indexOf(seat); power == 0 && i >= 0 {
			power = r[i].power
		}
		beforeRemovals += power
	}
	for seat, power := range powers {
		m := member{seat: seat, address: keys[seat].PubKey().Address(), power: power, priority: -beforeRemovals - beforeRemovals/8}
		if i := r.indexOf(seat); i >= 0 {
			m.priority = r[i].priority
		}
		if power > 0 {
			next = append(next, m)
		}
	}
	slices.SortFunc(next, func(a, b member) int {
		return cmp.Or(cmp.Compare(b.power, a.power), bytes.Compare(a.address[:], b.address[:]))
	})
	next.rescale()
	return next
}

func (r roster) turned() roster {
	r = slices.Clone(r)
	r.rescale()
	for i := range r {
		r[i].priority, r[i].proposes = r[i].priority+r[i].power, false
	}
	first := &r[r.indexOf(slices.MaxFunc(r, byClaim).seat)]
	first.priority, first.proposes = first.priority-r.total(), true
	return r
}

func byClaim(a, b member) int {
	return cmp.Or(cmp.Compare(a.priority, b.priority), bytes.Compare(b.address[:], a.address[:]))
}

// rescale brings the priorities within twice the total power, around zero.
func (r roster) rescale() {
	spread, window := slices.MaxFunc(r, byClaim).priority-slices.MinFunc(r, byClaim).priority, 2*r.total()
	var sum int64
	for i := range r {
		r[i].priority /= max((spread+window-1)/window, 1)
		sum += r[i].priority
	}
	count := int64(len(r))
	mean := (sum - (sum%count+count)%count) / count // rounded down
	for i := range r {
		r[i].priority -= mean
	}
}
