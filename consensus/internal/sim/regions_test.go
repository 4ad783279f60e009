package sim

import (
	"flag"
	"fmt"
	"testing"
	"time"
)

var regions = flag.String("regions", "", "run 100 and 175 validators in five regions, and write the results to this JSON file")

// regionDelays are one-way milliseconds, like those between eastern and western North
// America, Europe, East Asia and South America.
var regionDelays = [5][5]int{
	{5, 33, 42, 75, 58},
	{33, 5, 72, 50, 88},
	{42, 72, 5, 112, 100},
	{75, 50, 112, 5, 128},
	{58, 88, 100, 128, 5},
}

// inRegions returns the mean milliseconds of a height among validators whose power falls
// with their rank, each with 12 peers and 100 Mbit/s: all up, and then with the strongest down.
func inRegions(t *testing.T, count int, heights int64) (healthy, oneDown float64) {
	powers := make([]int64, count)
	for rank := range powers {
		powers[rank] = 10_000 / int64(rank+4)
	}
	calmWith(t, powers, roomForAMegabyte, func(w *world) {
		w.timeouts.BlockInterval = 0
		w.fill(200, 250, true)
		randomCycles(w, count, func(a, b int) {
			w.addLink(w.nodes[a], w.nodes[b], time.Duration(regionDelays[a%5][b%5])*time.Millisecond)
		})
		startAll(w.nodes...)
		measure := func(nodes []*node, warmUp int64) float64 {
			w.expectHeights(nodes, warmUp)
			began := w.now
			w.expectHeights(nodes, heights)
			return float64(w.now-began) / float64(heights) / float64(time.Millisecond)
		}
		healthy = measure(w.nodes, 3)
		if late := w.judge.tally["heights decided after round 0"]; late > 0 {
			w.failf("%d heights took more than a round", late)
		}
		w.nodes[0].hold()
		oneDown = measure(w.nodes[1:], 8)
	})
	return healthy, oneDown
}

func TestRegions(t *testing.T) {
	sizes, heights := []int{15}, int64(10)
	if *regions != "" {
		sizes, heights = []int{100, 175}, 5
	}
	results := map[string]float64{}
	for _, count := range sizes {
		healthy, oneDown := inRegions(t, count, heights)
		// A quorum now reaches further, but no turn may cost the 3 s of a timeout.
		if (oneDown-healthy)*float64(heights) >= 3000 {
			t.Errorf("a height of %d validators takes %.0f ms, and %.0f with one down", count, healthy, oneDown)
		}
		results[fmt.Sprint(count, " validators: ms of a height")] = healthy
		results[fmt.Sprint(count, " validators: the same with the strongest down")] = oneDown
	}
	report(t, *regions, results)
}
