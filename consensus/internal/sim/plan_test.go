package sim

import (
	"math"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

// plannedHeights is more than most runs reach.
const plannedHeights = 24

// plan is what the application does to validators and parameters. It depends on
// the height alone, so the judge knows it without believing any node.
type plan struct {
	keys    []chain.PrivKey // a key's index is its seat
	seats   map[chain.Address]int
	initial int64
	eras    []era // one for each height from the initial one; the last goes on for ever
}

type era struct {
	powers []int64 // by seat; 0 outside the validator set
	params chain.Params
}

// seats is a set of keys.
type seats [3]uint64

func (s seats) has(seat int) bool { return s[seat/64]>>(seat%64)&1 == 1 }

func (s seats) with(seat int) seats {
	s[seat/64] |= 1 << (seat % 64)
	return s
}

func (s seats) without(o seats) seats { return seats{s[0] &^ o[0], s[1] &^ o[1], s[2] &^ o[2]} }

func everyone() seats { return seats{math.MaxUint64, math.MaxUint64, math.MaxUint64} }

func (e era) weigh(s seats) (power, total int64) {
	for seat, p := range e.powers {
		if total += p; s.has(seat) {
			power += p
		}
	}
	return power, total
}

func (e era) isQuorum(s seats) bool {
	power, total := e.weigh(s)
	return 3*power > 2*total
}

func (e era) isUnderAThird(s seats) bool {
	power, total := e.weigh(s)
	return 3*power < total
}

// newPlan returns a plan in which nothing changes.
func newPlan(powers []int64, format rowset.Format) *plan {
	params := chain.DefaultParams()
	params.MaxBytes, params.EvidenceMaxBytes, params.Format = int64(rowset.Capacity(16)), 1<<10, format
	p := &plan{initial: 1, seats: map[chain.Address]int{}, eras: []era{{powers, params}}}
	for seat := range powers {
		p.keys = append(p.keys, chaintest.Key(seat))
		p.seats[p.keys[seat].PubKey().Address()] = seat
	}
	return p
}

func (p *plan) index(height int64) int64 { return min(max(height-p.initial, 0), int64(len(p.eras)-1)) }
func (p *plan) at(height int64) era      { return p.eras[p.index(height)] }

// isQuorumFrom reports whether some keys can decide a height and all later ones.
func (p *plan) isQuorumFrom(height int64, s seats) bool {
	return !slices.ContainsFunc(p.eras[p.index(height):], func(e era) bool { return !e.isQuorum(s) })
}

func (p *plan) genesis() *chain.Genesis {
	g := chaintest.Genesis()
	g.InitialHeight, g.Params = p.initial, p.eras[0].params
	for seat, power := range p.eras[0].powers {
		if power > 0 {
			g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: p.keys[seat].PubKey(), Power: power})
		}
	}
	return g
}

// updates is what the block at a height changes of the validators two heights on.
func (p *plan) updates(height int64) (updates []chain.ValidatorUpdate) {
	for seat, power := range p.at(height + 2).powers {
		if power != p.at(height + 1).powers[seat] {
			updates = append(updates, chain.ValidatorUpdate{PubKey: p.keys[seat].PubKey(), Power: power})
		}
	}
	return updates
}

// planChanges adds heights to the plan, at each of which the faulty stay under a third.
func (w *world) planChanges(faulty seats) {
	p := w.plan
	churn, amendments := pick(w, []float64{0, 0.3, 1}), pick(w, []float64{0, 0.4})
	for len(p.eras) < plannedHeights {
		next := p.eras[len(p.eras)-1]
		// No block can change the validators of the first two heights.
		if len(p.eras) >= 2 && w.chance(churn) {
			if changed := (era{w.changePowers(next.powers), next.params}); changed.isUnderAThird(faulty) {
				next = changed
			}
		}
		if w.chance(amendments) {
			next.params = w.changeParams(next.params, p.initial+int64(len(p.eras))-1)
		}
		p.eras = append(p.eras, next)
	}
}

// changePowers has validators join, leave and trade places. A steep fall of the
// total makes the rotation rescale its priorities.
func (w *world) changePowers(before []int64) []int64 {
	powers, most := slices.Clone(before), slices.Max(before)
	if w.chance(0.2) {
		scale := pick(w, []int64{3, 10, 1000})
		for seat, power := range powers {
			powers[seat] = min(power, 1) * (1 + w.rand.Int64N(scale))
		}
	}
	for range 1 + w.rand.IntN(2) {
		seat := w.rand.IntN(len(powers))
		if powers[seat] > 0 && w.chance(0.4) {
			powers[seat] = 0
		} else {
			powers[seat] = 1 + w.rand.Int64N(most+1)
		}
	}
	return powers
}

// changeParams returns what the block at a height may make of the parameters.
func (w *world) changeParams(p chain.Params, height int64) chain.Params {
	switch w.rand.IntN(3) {
	case 0:
		p.MaxBytes = pick(w, []int64{2500, 20_000, int64(rowset.Capacity(4)), int64(rowset.Capacity(16))})
	case 1:
		p.EvidenceMaxAgeBlocks, p.EvidenceMaxAge = pick(w, []int64{1, 2, 100}), pick(w, []time.Duration{1, 1, time.Hour})
	case 2:
		if !p.ExtensionsEnabled(height) {
			p.VoteExtensionsEnableHeight = pick(w, []int64{0, height + 1, height + 2})
		}
	}
	return p
}
