package sim

import (
	"container/heap"
	"encoding/binary"
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// world is one run. All of it happens on one goroutine, in the order of events.
type world struct {
	rand   *rand.Rand
	now    time.Duration
	events eventQueue
	serial uint64
	digest hash.Hash64 // of everything that was delivered, and when
	trace  io.Writer

	genesis  *chain.Genesis
	timeouts voting.Timeouts
	codec    *rowset.Codec
	verifier *chain.Verifier // shared, so each signature is checked once
	nodes    []*node
	links    []*link
	judge    *judge

	blockTxs  func() [][]byte
	onVote    func(*node, ballot) // lets a fault strike at the worst moment
	withholds func(from, to *node, m protocols.Message) bool
}

// failure carries a broken invariant out of the event loop.
type failure string

func (w *world) failf(format string, args ...any) {
	panic(failure(fmt.Sprintf("at %v: ", w.now) + fmt.Sprintf(format, args...)))
}

func (w *world) check(err error) {
	if err != nil {
		w.failf("%v", err)
	}
}

func (w *world) tracef(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%12v %s\n", w.now.Round(time.Microsecond), fmt.Sprintf(format, args...))
	}
}

func newWorld(seed uint64, codec *rowset.Codec, trace io.Writer) *world {
	return &world{rand: rand.New(rand.NewPCG(seed, 0)), digest: fnv.New64a(), codec: codec, trace: trace}
}

func (w *world) record(values ...int) {
	var buf [8]byte
	for _, v := range append(values, int(w.now)) {
		binary.LittleEndian.PutUint64(buf[:], uint64(v))
		_, _ = w.digest.Write(buf[:])
	}
}

func (w *world) after(delay time.Duration, run func()) {
	w.serial++
	heap.Push(&w.events, event{w.now + delay, w.serial, run})
}

// runUntil reports whether done came true within the limit.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for !done() {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = end
			return false
		}
		e := heap.Pop(&w.events).(event)
		w.now = e.at
		e.run()
	}
	return true
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.rand.Int64N(int64(most-least)+1))
}

func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func pick[T any](w *world, from []T) T { return from[w.rand.IntN(len(from))] }

func (w *world) randomBytes(size int) []byte {
	b := make([]byte, 0, size+8)
	for len(b) < size {
		b = binary.LittleEndian.AppendUint64(b, w.rand.Uint64())
	}
	return b[:size]
}

type event struct {
	at     time.Duration
	serial uint64
	run    func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *eventQueue) Push(e any)   { *q = append(*q, e.(event)) }

func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}

func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
