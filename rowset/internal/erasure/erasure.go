// Package erasure is the square's Reed-Solomon code: Leopard, with k data shards
// and k parity shards.
//
// The code is defined by klauspost/reedsolomon, which also does the work on most
// processors. With AVX-512 and GFNI, kernels made for this one shape compute the
// same bytes faster, with no garbage, and without the library's 74 MiB of tables
// for k above 128. The assembly comes from asmgen, and the purego and noasm build
// tags leave it out.
package erasure

import (
	"fmt"

	"github.com/klauspost/reedsolomon"
)

const (
	// ShardUnit divides the size of every shard.
	ShardUnit = 512

	maxWidth = 1 << 15
)

// Code is the code of one width. It is safe for concurrent use.
//
// Its methods take 2k shards of one size, data first. Every 64 bytes are coded
// alone, so the same stretch of longer shards can be passed at a time.
type Code struct {
	width  int
	engine engine
}

// An engine is given only shards and losses that have been checked.
type engine interface {
	encode(shards [][]byte) error
	decoder(lost []bool) func(shards [][]byte) error
}

// New returns the code whose k is width, a power of two.
func New(width int) (*Code, error) {
	if width < 1 || width > maxWidth || width&(width-1) != 0 {
		return nil, fmt.Errorf("erasure code's width %d is not a power of two up to %d", width, maxWidth)
	}
	if e := newVectorEngine(width); e != nil {
		return &Code{width, e}, nil
	}
	e, err := newLibraryEngine(width)
	if err != nil {
		return nil, fmt.Errorf("erasure code of width %d: %w", width, err)
	}
	return &Code{width, e}, nil
}

// Encode computes the parity shards from the data shards.
func (c *Code) Encode(shards [][]byte) error {
	if err := c.checkSizes(shards, nil); err != nil {
		return err
	}
	return c.engine.encode(shards)
}

// Decoder returns a function that fills in the lost data shards from the shards
// that are not lost. Lost parity shards must be nil, and stay so. The function is
// safe for concurrent use, and keeps lost.
func (c *Code) Decoder(lost []bool) (func(shards [][]byte) error, error) {
	held := 0
	for _, isLost := range lost {
		if !isLost {
			held++
		}
	}
	if len(lost) != 2*c.width || held < c.width {
		return nil, fmt.Errorf("%d of %d shards cannot be decoded at width %d", held, len(lost), c.width)
	}
	decode := c.engine.decoder(lost)
	return func(shards [][]byte) error {
		if err := c.checkSizes(shards, lost); err != nil {
			return err
		}
		return decode(shards)
	}, nil
}

// checkSizes stands in for the checks that assembly does not make.
func (c *Code) checkSizes(shards [][]byte, lost []bool) error {
	if len(shards) != 2*c.width {
		return fmt.Errorf("%d shards at width %d", len(shards), c.width)
	}
	size := len(shards[0])
	if size == 0 || size%ShardUnit != 0 {
		return fmt.Errorf("shards of %d bytes are not a positive multiple of %d", size, ShardUnit)
	}
	for i, shard := range shards {
		want := size
		if lost != nil && i >= c.width && lost[i] {
			want = 0
		}
		if len(shard) != want {
			return fmt.Errorf("shard %d has %d bytes, not %d", i, len(shard), want)
		}
	}
	return nil
}

type libraryEngine struct{ code reedsolomon.Encoder }

func newLibraryEngine(width int) (libraryEngine, error) {
	// With its inversion cache on, Leopard can decode to wrong bytes, depending
	// on which losses it has seen before.
	code, err := reedsolomon.New(width, width, reedsolomon.WithLeopardGF(true), reedsolomon.WithInversionCache(false))
	return libraryEngine{code}, err
}

func (e libraryEngine) encode(shards [][]byte) error { return e.code.Encode(shards) }

func (e libraryEngine) decoder(lost []bool) func(shards [][]byte) error {
	return func(shards [][]byte) error {
		for i, isLost := range lost {
			if isLost {
				shards[i] = shards[i][:0] // the library fills the spare capacity
			}
		}
		return e.code.ReconstructData(shards)
	}
}
