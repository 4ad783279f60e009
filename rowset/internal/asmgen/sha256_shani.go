package main

// stream is one message's registers in the kernel for the SHA extensions. Each
// round instruction waits for the one before, so two streams take turns.
type stream struct {
	abef, cdgh string
	words      []string // of the message schedule, four in each
	index      string   // from the first lane's block to this one's
}

const (
	roundInput = "X0" // implicit in SHA256RNDS2
	scratch    = "X13"
	shuffler   = "X14"
)

// writeSHANI uses no AVX, which some processors with these extensions lack.
func writeSHANI(a *assembly) {
	streams := []stream{
		{"X1", "X2", registers("X", 3, 4), ""},
		{"X7", "X8", registers("X", 9, 4), "(" + stride + "*1)"},
	}
	state := []string{streams[0].abef, streams[0].cdgh, streams[1].abef, streams[1].cdgh}

	a.function("sumSHANI", 16*len(state), 40)
	a.op("MOVOU", inTable("swapBytes", 0), shuffler)
	for i, s := range state {
		a.op("MOVOU", inTable("initialPacked", i%2*16), s)
	}
	a.forEachBlock(func() {
		for i, s := range state {
			a.op("MOVOU", s, at(16*i, "SP"))
		}
		for i := range 16 {
			a.comment("Rounds %d to %d.", 4*i, 4*i+3)
			for _, s := range streams {
				s.schedule(a, i)
				s.fourRounds(a, i)
			}
		}
		for i, s := range state {
			a.op("MOVOU", at(16*i, "SP"), scratch)
			a.op("PADDL", scratch, s)
		}
	})
	a.op("MOVOU", inTable("reverseBytes", 0), shuffler)
	for i, s := range streams {
		s.store(a, 32*i)
	}
	a.op("RET")
}

// schedule loads or computes the i-th four words.
func (s stream) schedule(a *assembly, i int) {
	w := func(n int) string { return s.words[(i+n)%4] }
	if i < 4 {
		a.op("MOVOU", at(16*i, block)+s.index, w(0))
		a.op("PSHUFB", shuffler, w(0))
		return
	}
	a.op("SHA256MSG1", w(1), w(0))
	a.op("MOVO", w(3), scratch)
	a.op("PALIGNR", "$4", w(2), scratch)
	a.op("PADDL", scratch, w(0))
	a.op("SHA256MSG2", w(3), w(0))
}

func (s stream) fourRounds(a *assembly, i int) {
	a.op("MOVOU", inTable("roundConstants", 16*i), roundInput)
	a.op("PADDL", s.words[i%4], roundInput)
	a.op("SHA256RNDS2", roundInput, s.abef, s.cdgh)
	a.op("PSHUFD", "$0x0e", roundInput, roundInput)
	a.op("SHA256RNDS2", roundInput, s.cdgh, s.abef)
}

// store unpacks the state, whose first words are in the highest bits.
func (s stream) store(a *assembly, offset int) {
	for i, unpack := range []string{"PUNPCKHQDQ", "PUNPCKLQDQ"} {
		a.op("MOVO", s.cdgh, scratch)
		a.op(unpack, s.abef, scratch)
		a.op("PSHUFB", shuffler, scratch)
		a.op("MOVOU", scratch, at(offset+16*i, output))
	}
}
