package lanes

import (
	"crypto/sha256"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// batch is random messages, laid out in spans, and their true digests.
type batch struct {
	size  int
	spans []Span
	want  []Digest
}

func onHeap(size int) []byte { return make([]byte, size) }

// newBatch cuts the messages at random blocks, and leaves random gaps between
// them. Each span has a buffer of its own, with no byte to spare.
func newBatch(count, size int, allocate func(size int) []byte) batch {
	source := rand.NewChaCha8([32]byte{byte(count), byte(size), byte(size >> 8)})
	random, b := rand.New(source), batch{size: size}
	for left := Blocks(size); left > 0; {
		s := Span{Blocks: 1 + random.IntN(left)}
		s.Stride = s.Blocks*BlockSize + random.IntN(2)*random.IntN(100)
		s.Data = allocate((count-1)*s.Stride + s.Blocks*BlockSize)
		b.spans, left = append(b.spans, s), left-s.Blocks
	}
	message := make([]byte, Blocks(size)*BlockSize)
	for i := range count {
		_, _ = source.Read(message)
		b.want = append(b.want, sha256.Sum256(message[:size]))
		Pad(message, size)
		rest := message
		for _, s := range b.spans {
			rest = rest[copy(s.Data[i*s.Stride:][:s.Blocks*BlockSize], rest):]
		}
	}
	return b
}

// check also sees that nothing is written beside the digests.
func (b batch) check(t *testing.T) {
	t.Helper()
	want := slices.Concat([]Digest{{}}, b.want, []Digest{{}})
	for name, k := range implementations() {
		got := make([]Digest, len(want))
		k.sum(got[1:len(got)-1], b.size, b.spans)
		if !slices.Equal(got, want) {
			t.Fatalf("%s is wrong for %d messages of %d bytes", name, len(b.want), b.size)
		}
	}
}

func TestEveryImplementationEqualsTheStandardLibrary(t *testing.T) {
	t.Log("testing", slices.Sorted(maps.Keys(implementations())))
	for size := range 3*BlockSize + 2 {
		for count := 1; count <= 2*Count+3; count++ {
			newBatch(count, size, onHeap).check(t)
		}
	}
	for size := 3 * BlockSize; size <= 10*BlockSize; size++ {
		newBatch(Count+3, size, onHeap).check(t)
	}
	newBatch(1027, 542, onHeap).check(t)
	newBatch(Count+3, 70_000, onHeap).check(t)
}

func TestMessagesCanShareASpan(t *testing.T) {
	b := newBatch(1, 200, onHeap)
	for i := range b.spans {
		b.spans[i].Stride = 0
	}
	b.want = slices.Repeat(b.want, Count+3)
	b.check(t)
}

func TestSpansThatDoNotHoldTheMessagesAreRefused(t *testing.T) {
	const size = 100
	data := make([]byte, Count*2*BlockSize)
	for name, spans := range map[string][]Span{
		"none":            nil,
		"a byte short":    {{data[1:], 2 * BlockSize, 2}},
		"too few blocks":  {{data, 2 * BlockSize, 1}},
		"too many blocks": {{data, BlockSize, 3}},
		"an empty span":   {{data, 2 * BlockSize, 2}, {data, 0, 0}},
		"negative stride": {{data, -1, 2}},
		"huge stride":     {{data, math.MaxInt / 4, 2}},
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			Sum(make([]Digest, Count), size, spans...)
		})
	}
}

// BenchmarkSum hashes messages the size of a square's leaves.
func BenchmarkSum(b *testing.B) {
	const count, size = 4 * Count, 542
	stride := Blocks(size) * BlockSize
	spans, digests := []Span{{make([]byte, count*stride), stride, Blocks(size)}}, make([]Digest, count)
	all := implementations()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(count * size)
			b.ReportAllocs()
			for b.Loop() {
				all[name].sum(digests, size, spans)
			}
		})
	}
}
