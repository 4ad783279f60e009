package comet

import (
	"cmp"
	"strings"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
)

// Condition is one part of a query, with the meaning that CometBFT's query package
// gives it. That package can judge only a whole set of events, rounds long numbers,
// and takes time that grows with the square of their length.
type Condition struct {
	syntax.Condition
	// Accepts judges one value of the tag.
	Accepts func(value string) bool
}

// Conditions gives the parts of a query, all of which must hold.
func Conditions(q *query.Query) []Condition {
	var all []Condition
	for _, c := range q.Syntax() {
		all = append(all, Condition{c, valueTest(c)})
	}
	return all
}

// HoldsFor reports whether one attribute satisfies c. A condition that names only
// the type of an event sees an empty value.
func (c Condition) HoldsFor(tag, value string) bool {
	if tag == c.Tag {
		return c.Accepts(value)
	}
	return tag[:max(0, strings.LastIndexByte(tag, '.'))] == c.Tag && c.Accepts("")
}

func valueTest(c syntax.Condition) func(value string) bool {
	arg := c.Arg.Value()
	switch {
	case c.Op == syntax.TExists:
		return func(string) bool { return true }
	case c.Op == syntax.TContains:
		return func(value string) bool { return strings.Contains(value, arg) }
	case c.Arg.Type == syntax.TString:
		return func(value string) bool { return value == arg }
	case c.Arg.Type == syntax.TNumber:
		bound, _ := LeadingNumber(arg)
		return func(value string) bool {
			n, ok := LeadingNumber(value)
			return ok && satisfies(c.Op, n.compare(bound))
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

func satisfies(op syntax.Token, comparison int) bool {
	switch {
	case comparison < 0:
		return op == syntax.TLt || op == syntax.TLeq
	case comparison > 0:
		return op == syntax.TGt || op == syntax.TGeq
	}
	return op == syntax.TEq || op == syntax.TLeq || op == syntax.TGeq
}

// Number is a decimal in its shortest spelling. Whole has at least one digit.
type Number struct{ Whole, Fraction string }

// LeadingNumber reads the number that text starts with, as in "1.50atom". It has no sign.
func LeadingNumber(text string) (n Number, ok bool) {
	whole := leadingDigits(text)
	if rest, found := strings.CutPrefix(text[len(whole):], "."); found {
		n.Fraction = strings.TrimRight(leadingDigits(rest), "0")
	}
	n.Whole = cmp.Or(strings.TrimLeft(whole, "0"), "0")
	return n, whole != ""
}

func leadingDigits(text string) string {
	return text[:len(text)-len(strings.TrimLeft(text, "0123456789"))]
}

func (n Number) compare(o Number) int {
	return cmp.Or(cmp.Compare(len(n.Whole), len(o.Whole)), cmp.Compare(n.Whole, o.Whole), cmp.Compare(n.Fraction, o.Fraction))
}
