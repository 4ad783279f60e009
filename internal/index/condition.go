package index

import (
	"fmt"
	"math/big"
	"strings"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
)

// numberPrecision is the bits that keep any two integers of a query apart.
const numberPrecision = 4 * maxText

// exact reports whether a condition names one value, and so one term. As in
// CometBFT, a number is then matched by its spelling.
func exact(c syntax.Condition) bool {
	return c.Op == syntax.TEq && (c.Arg.Type == syntax.TString || c.Arg.Type == syntax.TNumber)
}

func eventType(c syntax.Condition) string { return c.Tag[:max(0, strings.LastIndexByte(c.Tag, '.'))] }

// valueTest gives the test of a condition that is not exact.
func valueTest(c syntax.Condition) func(value string) bool {
	switch {
	case c.Op == syntax.TExists:
		return func(string) bool { return true }
	case c.Op == syntax.TContains:
		return func(value string) bool { return strings.Contains(value, c.Arg.Value()) }
	case c.Arg.Type == syntax.TNumber:
		bound := parseNumber(c.Arg.Value())
		return func(value string) bool {
			n := parseNumber(value)
			return n != nil && bound != nil && satisfies(c.Op, n.Cmp(bound))
		}
	}
	parse, bound := syntax.ParseTime, c.Arg.Time()
	if c.Arg.Type == syntax.TDate {
		parse = syntax.ParseDate
	}
	return func(value string) bool {
		t, err := parse(value)
		return err == nil && satisfies(c.Op, t.Compare(bound))
	}
}

// parseNumber takes plain decimals only: exponents could cost any amount of work.
func parseNumber(text string) *big.Float {
	if len(text) > maxText || strings.Trim(text, "+-.0123456789") != "" {
		return nil
	}
	n, _, err := big.ParseFloat(text, 10, numberPrecision, big.ToNearestEven)
	if err != nil {
		return nil
	}
	return n
}

func satisfies(op syntax.Token, comparison int) bool {
	switch {
	case comparison < 0:
		return op == syntax.TLt || op == syntax.TLeq
	case comparison > 0:
		return op == syntax.TGt || op == syntax.TGeq
	}
	return op == syntax.TEq || op == syntax.TLeq || op == syntax.TGeq
}

// heights is a range that includes both ends.
type heights struct{ from, through int64 }

func (h heights) has(height int64) bool { return h.from <= height && height <= h.through }

// narrow applies a condition on the height.
func (h *heights) narrow(c syntax.Condition) error {
	if c.Op == syntax.TExists {
		return nil
	}
	bound := parseNumber(c.Arg.Value())
	if bound == nil || c.Op == syntax.TContains {
		return fmt.Errorf("%s can only be compared with a number", c.Tag)
	}
	floor, _ := bound.Int64()
	floor = max(0, min(floor, maxHeight))
	withFloor := satisfies(c.Op, new(big.Float).SetInt64(floor).Cmp(bound))
	from, through := floor+1, floor-1
	if withFloor {
		from, through = floor, floor
	}
	if !satisfies(c.Op, -1) {
		h.from = max(h.from, from)
	}
	if !satisfies(c.Op, +1) {
		h.through = min(h.through, through)
	}
	return nil
}
