package host

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestOnlyFrequentLossesOnALongPathMakeItLossy(t *testing.T) {
	far := func(sent, lost uint32) reading { return reading{sent, lost, 100 * time.Millisecond} }
	for name, c := range map[string]struct {
		beats   []reading
		lossyAt int // or -1
	}{
		"no loss":              {[]reading{far(100, 0), far(200, 0)}, -1},
		"one in 200":           {[]reading{far(100, 0), far(200, 1)}, 1},
		"one in 5,000":         {[]reading{far(5000, 1), far(15_000, 3)}, -1},
		"after a clean spell":  {[]reading{far(1e6, 1), far(1e6+200, 2)}, 1},
		"across the wrap":      {[]reading{far(math.MaxUint32-100, 1), far(100, 2)}, 1},
		"a needless resending": {[]reading{far(5000, 1), far(5100, 0), far(5200, 1)}, -1},
		"a short path":         {[]reading{{200, 5, time.Millisecond}}, -1},
	} {
		if got := slices.IndexFunc(c.beats, new(path).isLossy); got != c.lossyAt {
			t.Errorf("%s: lossy at beat %d, want %d", name, got, c.lossyAt)
		}
	}
}
