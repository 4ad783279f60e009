package chain

import (
	"bytes"
	"math"
	"slices"
)

// Rotate returns the set after the given number of turns, or s itself for none.
// In a turn every priority grows by its validator's power, and the highest
// proposes and pays the total power.
//
// Priorities are normalized once for each call, so two rotations need not equal
// one of their sum. The proposer of round r is that of the height's set rotated
// once in each of r calls. The cost is proportional to times × Len.
func (s *ValidatorSet) Rotate(times int32) *ValidatorSet {
	if times <= 0 {
		return s
	}
	next := *s
	next.validators = slices.Clone(s.validators)
	next.normalizePriorities()
	for range times {
		for i := range next.validators {
			v := &next.validators[i]
			v.Priority = saturatingAdd(v.Priority, v.Power)
		}
		next.proposer = next.highestPriority()
		v := &next.validators[next.proposer]
		v.Priority = saturatingAdd(v.Priority, -next.totalPower)
	}
	return &next
}

// highestPriority returns an index. The lower address wins a tie.
func (s *ValidatorSet) highestPriority() int {
	best := 0
	for i := range s.validators {
		v, b := &s.validators[i], &s.validators[best]
		if v.Priority > b.Priority || v.Priority == b.Priority && bytes.Compare(v.Address[:], b.Address[:]) < 0 {
			best = i
		}
	}
	return best
}

// normalizePriorities scales the priorities of a set that is not yet shared to
// lie within twice the total power of each other, and centres them on zero.
func (s *ValidatorSet) normalizePriorities() {
	vals := s.validators
	low, high := vals[0].Priority, vals[0].Priority
	for i := range vals {
		low, high = min(low, vals[i].Priority), max(high, vals[i].Priority)
	}
	if spread, window := uint64(high)-uint64(low), uint64(2*s.totalPower); spread > window {
		ratio := int64(min((spread-1)/window+1, math.MaxInt64))
		for i := range vals {
			vals[i].Priority /= ratio
		}
	}
	mean := s.meanPriority()
	for i := range vals {
		vals[i].Priority -= mean
	}
}

// meanPriority rounds down. It divides before it adds, since the sum can overflow.
func (s *ValidatorSet) meanPriority() int64 {
	n := int64(len(s.validators))
	var quotient, remainder int64
	for i := range s.validators {
		quotient += s.validators[i].Priority / n
		remainder += s.validators[i].Priority % n
	}
	quotient += remainder / n
	if remainder%n < 0 {
		quotient--
	}
	return quotient
}

func saturatingAdd(a, b int64) int64 {
	switch sum := a + b; {
	case b > 0 && sum < a:
		return math.MaxInt64
	case b < 0 && sum > a:
		return math.MinInt64
	default:
		return sum
	}
}
