package main

import (
	"maps"
	"testing"
)

func TestEachFigureHasItsOwnMedian(t *testing.T) {
	got := medians([]measurement{{ownLabel: {"x": 1, "y": 5}}, {ownLabel: {"x": 9, "y": 4}}, {ownLabel: {"x": 2, "y": 0}}})
	if want := (figures{"x": 2, "y": 4}); !maps.Equal(got[ownLabel], want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnOutageIsTimedOverWholeRotations(t *testing.T) {
	var ticks []tick
	for height := range int64(20) {
		ticks = append(ticks, tick{height: 3 + height})
	}
	for seen, want := range map[int]int{20: 15, 15: 15, 14: 8, 5: 5} {
		if got := len(wholeRotations(ticks[:seen], 7)); got != want {
			t.Errorf("of %d ticks %d are kept, want %d", seen, got, want)
		}
	}
}
