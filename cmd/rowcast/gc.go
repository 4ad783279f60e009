package main

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const leastHeadroom, mostHeadroom = 48 << 20, 160 << 20

// gcPercent lets the heap grow by a third between collections, within bounds, in place of Go's
// doubling: a large heap is mostly rows, which cost nothing to mark. A small one
// gets more, or a quick chain would collect every few blocks.
func gcPercent(live uint64) int {
	headroom := min(max(live/3, leastHeadroom), mostHeadroom)
	return int(min(max(100*headroom/max(live, 1), 10), 400))
}

// memoryLimit makes the runtime give back what it has freed, which it is otherwise slow to do,
// before the process reaches 1 GiB. It stays above the live heap, or collections would never end.
func memoryLimit(live uint64) int64 { return int64(max(768<<20, live+live/6)) }

// paceCollections applies both after each collection until ctx ends, unless
// the operator has set GOGC. It is the command's choice, and not an embedder's.
func paceCollections(ctx context.Context) {
	if os.Getenv("GOGC") != "" || ctx.Err() != nil {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit(live[0].Value.Uint64()))
	}
	runtime.AddCleanup(new(*byte), paceCollections, ctx)
}
