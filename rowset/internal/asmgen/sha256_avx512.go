package main

import (
	"fmt"
	"slices"
)

// Truth tables for VPTERNLOGD, whose destination is the first input.
const (
	xor3     = "$0x96"
	choose   = "$0xca"
	majority = "$0xe8"
)

// wide writes the kernel in which a register holds the same word of sixteen
// messages. Values change names instead of moving between registers.
type wide struct {
	*assembly
	state []string // a to h
	words []string // the last sixteen of the message schedule
	temps []string
}

const (
	byteSwapper = "Z31"
	constants   = "AX"
	passesLeft  = "BX"
	savedState  = "R13"
	stride3     = "R12"
)

func writeAVX512(a *assembly) {
	k := wide{a, registers("Z", 0, 8), registers("Z", 8, 16), registers("Z", 24, 4)}
	k.function("sumAVX512", 9*64, 40)
	k.op("LEAQ", "63(SP)", savedState)
	k.op("ANDQ", "$-64", savedState)
	k.op("VBROADCASTI32X4", inTable("swapBytes", 0), byteSwapper)
	for i, s := range k.state {
		k.op("VPBROADCASTD", inTable("initial", 4*i), s)
	}
	k.forEachBlock(func() {
		for i, s := range k.state {
			k.op("VMOVDQA32", s, at(64*i, savedState))
		}
		k.load()
		k.rounds()
		for i, s := range k.state {
			k.op("VPADDD", at(64*i, savedState), s, s)
		}
	})
	k.store()
	k.op("VZEROUPPER")
	k.op("RET")
}

// load transposes one block of each message into words.
func (k *wide) load() {
	k.comment("Find the lanes, and prefetch for the sixteen messages after them.")
	quarters := []string{block, "R9", "R10", "R11"} // lanes 0, 4, 8 and 12
	k.op("LEAQ", fmt.Sprintf("(%s)(%s*2)", stride, stride), stride3)
	for i := range 3 {
		k.op("LEAQ", fmt.Sprintf("(%s)(%s*4)", quarters[i], stride), quarters[i+1])
	}
	index := []string{"", "(" + stride + "*1)", "(" + stride + "*2)", "(" + stride3 + "*1)"}
	const ahead = "BX"
	k.op("MOVQ", quarters[3], ahead)
	for range 4 {
		k.op("LEAQ", fmt.Sprintf("(%s)(%s*4)", ahead, stride), ahead)
		for _, lane := range index {
			k.op("PREFETCHT0", at(0, ahead)+lane)
		}
	}

	k.comment("Load and transpose.")
	for half := range 2 {
		// Loading by halves does the first of the four steps of the transposition.
		w := k.words[8*half:][:8]
		for i := range w {
			quarter := i / 4 * 2
			k.op("VBROADCASTI64X4", at(32*half, quarters[quarter])+index[i%4], w[i])
			k.op("VINSERTI64X4", "$1", at(32*half, quarters[quarter+1])+index[i%4], w[i], w[i])
			k.op("VPSHUFB", byteSwapper, w[i], w[i])
		}
		k.transpose4(w[:4])
		k.transpose4(w[4:])
		for i := range 4 {
			k.exchange(&w[i], &w[4+i], "VSHUFI32X4 $0x88,", "VSHUFI32X4 $0xdd,")
		}
	}
}

// transpose4 transposes the 4×4 words in each 128 bits of four registers.
func (k *wide) transpose4(r []string) {
	k.exchange(&r[0], &r[1], "VPUNPCKLDQ", "VPUNPCKHDQ")
	k.exchange(&r[2], &r[3], "VPUNPCKLDQ", "VPUNPCKHDQ")
	k.exchange(&r[0], &r[2], "VPUNPCKLQDQ", "VPUNPCKHQDQ")
	k.exchange(&r[1], &r[3], "VPUNPCKLQDQ", "VPUNPCKHQDQ")
	r[1], r[2] = r[2], r[1]
}

// exchange sets x and y to low(x, y) and high(x, y).
func (k *wide) exchange(x, y *string, low, high string) {
	k.op(low, *y, *x, k.temps[0])
	k.op(high, *y, *x, *y)
	*x, k.temps[0] = k.temps[0], *x
}

// rounds loops over sixteen rounds, after which all names are back in place, so
// that the code fits the processor's cache of decoded instructions.
func (k *wide) rounds() {
	k.op("LEAQ", inTable("roundConstants", 0), constants)
	k.op("MOVQ", "$3", passesLeft)
	k.label("pass")
	for i := range 16 {
		k.comment("Rounds %d, %d and %d.", i, 16+i, 32+i)
		k.round(i)
		k.schedule(i)
	}
	k.op("ADDQ", "$64", constants)
	k.op("DECQ", passesLeft)
	k.op("JNZ", "pass")
	for i := range 16 {
		k.comment("Round %d.", 48+i)
		k.round(i)
	}
}

// round adds d early and takes it out again. That is one more instruction, but
// leaves only three, not four, between one round's e and the next.
func (k *wide) round(i int) {
	s, t := k.state, k.temps
	a, b, c, d, e, f, g, h := s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
	k.op("VPADDD.BCST", at(4*i, constants), h, h)
	k.op("VPADDD", k.words[i], h, h)
	k.op("VPADDD", d, h, h)
	k.logic(t[1], choose, e, f, g)
	k.sigma(t[0], e, "VPRORD", 6, 11, 25)
	k.op("VPADDD", t[1], h, h)
	k.logic(t[1], majority, a, b, c)
	k.op("VPSUBD", d, t[1], t[1])
	k.op("VPADDD", t[0], h, d) // the next e
	k.sigma(t[0], a, "VPRORD", 2, 13, 22)
	k.op("VPADDD", t[1], d, h)
	k.op("VPADDD", t[0], h, h) // the next a
	k.state = slices.Concat(s[7:], s[:7])
}

// schedule replaces word i with the one that is due sixteen rounds later.
func (k *wide) schedule(i int) {
	w, t := k.words[i], k.temps[0]
	k.sigma(t, k.words[(i+1)%16], "VPSRLD", 7, 18, 3)
	k.op("VPADDD", k.words[(i+9)%16], w, w)
	k.op("VPADDD", t, w, w)
	k.sigma(t, k.words[(i+14)%16], "VPSRLD", 17, 19, 10)
	k.op("VPADDD", t, w, w)
}

// sigma sets dst to the exclusive or of two rotations of x and a last rotation
// or shift.
func (k *wide) sigma(dst, x, last string, n1, n2, n3 int) {
	u, v := k.temps[2], k.temps[3]
	k.op("VPRORD", immediate(n1), x, dst)
	k.op("VPRORD", immediate(n2), x, u)
	k.op(last, immediate(n3), x, v)
	k.op("VPTERNLOGD", xor3, v, u, dst)
}

func (k *wide) logic(dst, table, x, y, z string) {
	k.op("VMOVDQA32", x, dst)
	k.op("VPTERNLOGD", table, z, y, dst)
}

func (k *wide) store() {
	for _, s := range k.state {
		k.op("VPSHUFB", byteSwapper, s, s)
	}
	for half := range 2 {
		s := k.state[4*half:][:4]
		k.transpose4(s)
		for lane := range 16 {
			k.op("VEXTRACTI32X4", immediate(lane/4), s[lane%4], at(32*lane+16*half, output))
		}
	}
}
