package mempool

import (
	"math/rand/v2"
	"testing"
)

func TestTableAgreesWithAMap(t *testing.T) {
	for seed := range uint64(20) {
		random, got, want := rand.New(rand.NewPCG(seed, 0)), newTable(), map[uint64]uint32{}
		got.mixer = random.Uint64() | 1
		ids := []uint64{0}
		for range 7 + seed*seed {
			ids = append(ids, random.Uint64())
		}
		for step := range uint32(20_000) {
			id := ids[random.IntN(len(ids))]
			wanted, isHeld := want[id]
			if index, ok := got.get(id); ok != isHeld || ok && index != wanted || got.used != len(want) {
				t.Fatalf("seed %d, step %d: got %d, %t; want %d, %t", seed, step, index, ok, wanted, isHeld)
			}
			if isHeld {
				got.remove(id)
				delete(want, id)
			} else {
				got.add(id, step)
				want[id] = step
			}
		}
	}
}
