package erasure

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

const widestSquare = 512

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

// codes returns the code that New chooses and the library's. Without the vector
// kernels the two are alike.
func codes(t testing.TB, width int) (chosen, library *Code) {
	t.Helper()
	chosen, err := New(width)
	must(t, err)
	e, err := newLibraryEngine(width)
	must(t, err)
	return chosen, &Code{width, e}
}

func randomShards(width, size int) [][]byte {
	buf := make([]byte, 2*width*size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(buf)
	return slices.Collect(slices.Chunk(buf, size))
}

func forEachWidth(t *testing.T, test func(t *testing.T, width int)) {
	for width := 1; width <= widestSquare; width *= 2 {
		t.Run(fmt.Sprintf("k=%d", width), func(t *testing.T) {
			if width > 256 && testing.Short() {
				t.Skip("a large code")
			}
			test(t, width)
		})
	}
}

func expectEqualParity(t *testing.T, width int, newShards func() [][]byte) {
	t.Helper()
	chosen, library := codes(t, width)
	got, want := newShards(), newShards()
	must(t, chosen.Encode(got))
	must(t, library.Encode(want))
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("shards of %d bytes differ from the library's", len(got[0]))
	}
}

func TestEncodingEqualsTheLibrarys(t *testing.T) {
	forEachWidth(t, func(t *testing.T, width int) {
		for _, size := range []int{ShardUnit, 3 * ShardUnit} {
			expectEqualParity(t, width, func() [][]byte { return randomShards(width, size) })
		}
	})
}

// The code is linear, so agreeing on each bit of each shard's element is
// agreeing on all data.
func TestEncodingEqualsTheLibrarysOnABasis(t *testing.T) {
	forEachWidth(t, func(t *testing.T, width int) {
		size := max(ShardUnit, 32*width)
		expectEqualParity(t, width, func() [][]byte {
			shards := slices.Collect(slices.Chunk(make([]byte, 2*width*size), size))
			for i := range width {
				for bit := range 16 {
					shards[i][i/2*64+bit/8*32+i%2*16+bit] = 1 << (bit % 8)
				}
			}
			return shards
		})
	})
}

func expectDecoded(t *testing.T, code *Code, want [][]byte, lost []bool) {
	t.Helper()
	got := make([][]byte, len(want))
	for i := range got {
		if !lost[i] {
			got[i] = bytes.Clone(want[i])
		} else if i < code.width {
			got[i] = bytes.Repeat([]byte{0xee}, len(want[i]))
		}
	}
	buffers := slices.Clone(got)
	decode, err := code.Decoder(lost)
	must(t, err)
	must(t, decode(got))
	for i, buffer := range buffers {
		if buffer == nil && got[i] != nil || buffer != nil && !bytes.Equal(buffer, want[i]) {
			t.Fatalf("%T: shard %d is wrong after losing %v", code.engine, i, lost)
		}
	}
}

func losing(width int, indexes []int) []bool {
	lost := make([]bool, 2*width)
	for _, i := range indexes {
		lost[i] = true
	}
	return lost
}

func TestEveryLossIsDecodedAtSmallWidths(t *testing.T) {
	for _, width := range []int{1, 2, 4} {
		chosen, library := codes(t, width)
		want := randomShards(width, ShardUnit)
		must(t, library.Encode(want))
		for mask := range 1 << (2 * width) {
			var indexes []int
			for i := range 2 * width {
				if mask>>i&1 == 1 {
					indexes = append(indexes, i)
				}
			}
			for _, code := range []*Code{chosen, library} {
				if lost := losing(width, indexes); len(indexes) <= width {
					expectDecoded(t, code, want, lost)
				} else if _, err := code.Decoder(lost); err == nil {
					t.Fatalf("losing %v of %d shards was accepted", indexes, 2*width)
				}
			}
		}
	}
}

func TestRandomLossesAreDecoded(t *testing.T) {
	forEachWidth(t, func(t *testing.T, width int) {
		random := rand.New(rand.NewPCG(1, uint64(width)))
		chosen, library := codes(t, width)
		for _, size := range []int{2 * ShardUnit, ShardUnit} {
			want := randomShards(width, size)
			must(t, library.Encode(want))
			losses := [][]int{{0}, {0, width}, {0, 2*width - 1}, {0, 1}, random.Perm(width)}
			for range 10 {
				order := random.Perm(2 * width)
				losses = append(losses, order[:width], order[:1+random.IntN(width)])
			}
			for n, indexes := range losses {
				lost := losing(width, indexes[:min(width, len(indexes))])
				expectDecoded(t, chosen, want, lost)
				if n < 7 {
					expectDecoded(t, library, want, lost)
				}
			}
		}
	})
}

func TestWrongShapesAreRefused(t *testing.T) {
	for _, width := range []int{-1, 0, 3, 2 * maxWidth} {
		if _, err := New(width); err == nil {
			t.Errorf("width %d was accepted", width)
		}
	}

	code, _ := codes(t, 2)
	if _, err := code.Decoder(make([]bool, 3)); err == nil {
		t.Error("a loss among three shards was accepted")
	}
	decode, err := code.Decoder(losing(2, []int{1}))
	must(t, err)
	unit, double := make([]byte, ShardUnit), make([]byte, 2*ShardUnit)
	for name, shards := range map[string][][]byte{
		"none":          nil,
		"too few":       {unit, unit, unit},
		"too many":      {unit, unit, unit, unit, unit},
		"empty":         {nil, nil, nil, nil},
		"odd size":      {unit[:64], unit[:64], unit[:64], unit[:64]},
		"short data":    {double, unit, double, double},
		"no buffer":     {unit, nil, unit, unit},
		"absent parity": {unit, unit, unit, nil},
	} {
		if code.Encode(shards) == nil || decode(shards) == nil {
			t.Errorf("%s: the shards were accepted", name)
		}
	}
}

// BenchmarkCode codes one row's worth of shares.
func BenchmarkCode(b *testing.B) {
	for _, width := range []int{32, 128, 512} {
		chosen, library := codes(b, width)
		for i, code := range []*Code{chosen, library} {
			name := fmt.Sprintf("k=%d/%s", width, []string{"chosen", "library"}[i])
			shards := randomShards(width, ShardUnit)
			decode, err := code.Decoder(losing(width, rand.Perm(width)))
			must(b, err)
			for j, run := range []func([][]byte) error{code.Encode, decode} {
				b.Run(name+[]string{"/encode", "/decode"}[j], func(b *testing.B) {
					b.SetBytes(int64(width * ShardUnit))
					for b.Loop() {
						must(b, run(shards))
					}
				})
			}
		}
	}
}
