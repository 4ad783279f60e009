package sim

import (
	"encoding/binary"
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"slices"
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

	plan     *plan
	genesis  *chain.Genesis
	timeouts voting.Timeouts
	codec    *rowset.Codec
	verifier *chain.Verifier // shared, so each signature is checked once
	nodes    []*node
	links    []*link
	gang     gang
	judge    *judge

	idles        bool
	syncInterval time.Duration // the longest between a node's polls of a peer; 0 for no blocksync
	blockTxs     func() [][]byte
	hasClient    func(n *node, height int64) bool // that ends an idle height

	// Hooks, which let a fault strike at the worst moment.
	onVote    func(*node, ballot)
	onPrepare func(extended *chain.Commit)
	withholds func(from, to *node, m protocols.Message) bool
	delays    func(to *node, m protocols.Message) time.Duration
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
	w := &world{rand: rand.New(rand.NewPCG(seed, 0)), digest: fnv.New64a(), codec: codec, trace: trace}
	w.judge, w.gang = newJudge(w), gang{votes: map[cast]*chain.Vote{}, camps: map[ballot]seats{}}
	return w
}

func (w *world) record(values ...int) {
	var buf [8]byte
	for _, v := range append(values, int(w.now)) {
		binary.LittleEndian.PutUint64(buf[:], uint64(v))
		_, _ = w.digest.Write(buf[:])
	}
}

func (w *world) after(delay time.Duration, run func()) {
	w.schedule(event{at: w.now + delay, run: run})
}

func (w *world) schedule(e event) {
	w.serial++
	e.serial = w.serial
	w.events.push(e)
}

func (w *world) pass(span time.Duration) { w.runUntil(span, func() bool { return false }) }

// runUntil reports whether done came true within the limit.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for !done() {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = end
			return false
		}
		e := w.events.pop()
		if w.now = e.at; e.owner == nil || e.owner.isAlive() {
			e.run()
		}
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

// some returns each item with the same chance, so that each run has its own mix.
func some[T any](w *world, p float64, from ...T) []T {
	return slices.DeleteFunc(from, func(T) bool { return !w.chance(p) })
}

func shuffled[T any](w *world, items []T) []T {
	items = slices.Clone(items)
	w.rand.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}

type event struct {
	at     time.Duration
	serial uint64
	owner  *process // if set, the event ends with it
	run    func()
}

func (e event) isBefore(o event) bool { return e.at < o.at || e.at == o.at && e.serial < o.serial }

// eventQueue is a binary heap. That of container/heap would allocate for each event.
type eventQueue []event

func (q *eventQueue) push(e event) {
	*q = append(*q, e)
	h, i := *q, len(*q)-1
	for ; i > 0 && e.isBefore(h[(i-1)/2]); i = (i - 1) / 2 {
		h[i] = h[(i-1)/2]
	}
	h[i] = e
}

func (q *eventQueue) pop() event {
	h, size, i := *q, len(*q)-1, 0
	first, last := h[0], h[size]
	for child := 1; child < size; i, child = child, 2*child+1 {
		if child+1 < size && h[child+1].isBefore(h[child]) {
			child++
		}
		if !h[child].isBefore(last) {
			break
		}
		h[i] = h[child]
	}
	h[i], *q = last, h[:size]
	return first
}
