package main

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestHeadroomShrinksAsTheHeapGrows(t *testing.T) {
	for live, want := range map[uint64]int{0: 400, 24 << 20: 200, 96 << 20: 50, 300 << 20: 33, 1 << 30: 15, 1 << 40: 10} {
		if got := gcPercent(live); got != want {
			t.Errorf("%d live bytes give %d%%, want %d%%", live, got, want)
		}
	}

	t.Setenv("GOGC", "")
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	paceCollections(ctx)
	large := make([]byte, 200<<20)
	await.True(t, "a collection to change the pace", func() bool {
		runtime.GC()
		pace := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		metrics.Read(pace)
		return pace[0].Value.Uint64() == 33
	})
	runtime.KeepAlive(large)
}
