package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rowcast/rowcast/blocksync"
)

func TestProgressBarShowsRateAndTimeLeft(t *testing.T) {
	half := blocksync.Progress{Active: true, Start: 1000, Height: 3000, Target: 5000, BlocksPerSecond: 25}
	for _, c := range []struct {
		progress blocksync.Progress
		width    int
		want     string
	}{
		{blocksync.Progress{Height: 7}, 80, ""},
		{half, 62, "Syncing [=====     ]  50%  3000/5000  25 blocks/s  1m20s left"},
		{half, 50, " 50%  3000/5000  25 blocks/s  1m20s left"},
		{blocksync.Progress{Active: true}, 31, "Syncing [          ]   0%  0/0"},
		{blocksync.Progress{Active: true, Height: 9, Target: 2, BlocksPerSecond: 0.5}, 40, "100%  9/9  0.5 blocks/s  0s left"},
	} {
		if got := progressBar(c.progress, c.width); got != c.want {
			t.Errorf("%+v in %d columns:\n got %q\nwant %q", c.progress, c.width, got, c.want)
		}
	}
}

func TestProgressBarNeverWraps(t *testing.T) {
	for _, target := range []int64{0, 10, math.MaxInt64} {
		for width := 1; width < 200; width++ {
			if got := progressBar(blocksync.Progress{Active: true, Height: 5, Target: target, BlocksPerSecond: 1e-9}, width); len(got) >= width {
				t.Fatalf("%q does not fit in %d columns", got, width)
			}
		}
	}
}

// onScreen is the lines that a terminal shows after the output.
func onScreen(output string) []string {
	lines := strings.Split(output, "\n")
	for i, line := range lines {
		drafts := strings.Split(line, eraseLine)
		lines[i] = drafts[len(drafts)-1]
	}
	return lines
}

func TestFooterStaysBelowWholeLogLinesAndLeavesNoTrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		screen, frames := &footer{out: &out}, 0
		stop := screen.follow(func() string {
			frames++
			return fmt.Sprint("frame ", frames)
		})
		var logged []string
		expect := func(last string) {
			t.Helper()
			screen.mu.Lock()
			defer screen.mu.Unlock()
			if got, want := onScreen(out.String()), append(slices.Clone(logged), last); !slices.Equal(got, want) {
				t.Errorf("the screen has %q, want %q", got, want)
			}
		}
		for i := range 3 {
			time.Sleep(redrawInterval)
			synctest.Wait()
			logged = append(logged, fmt.Sprint("log ", i))
			fmt.Fprintln(screen, logged[i])
			expect(fmt.Sprint("frame ", i+1))
		}
		stop()
		expect("")
	})
}
