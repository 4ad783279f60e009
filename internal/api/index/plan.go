package index

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/comet"
)

// seekCost is what a jump in the index counts for, in entries read. It also bounds a plan's terms.
const seekCost = 50

// plan says where the hits of one condition are.
type plan struct {
	eventType string   // "" if the condition is on no attribute of the application's
	terms     [][]byte // to look up
	sweeps    []sweep
	size      int // an estimate, for ordering
}

// sweep reads a range of a tag's values, and keeps those that it accepts.
type sweep struct {
	tag, start, end []byte
	accepts         func(value string) bool
}

func wholeTag(tag []byte, accepts func(string) bool) sweep {
	start, end := valueRange(tag)
	return sweep{tag, start, end, accepts}
}

func (s *search) plan(c comet.Condition) (p plan, err error) {
	tag := appendText([]byte{s.space}, c.Tag)
	p.eventType = c.Tag[:max(0, strings.LastIndexByte(c.Tag, '.'))]
	switch {
	case s.space == txSpace && c.Tag == types.TxHashKey:
		hash, err := comet.ParseHash(c.Arg.Value())
		return plan{terms: [][]byte{append([]byte{hashSpace}, hash[:]...)}}, err
	case c.Op == syntax.TEq && c.Arg.Type == syntax.TString:
		p.terms = [][]byte{appendValue(tag, c.Arg.Value())}
	case c.Op == syntax.TEq && c.Arg.Type == syntax.TNumber:
		start, end := longValueRange(tag)
		p.sweeps = []sweep{{tag, start, end, c.Accepts}}
		p.terms, err = s.spellings(tag, c)
	default:
		p.sweeps = []sweep{wholeTag(tag, c.Accepts)}
	}
	if err != nil || !c.Accepts("") {
		return p, err
	}
	// The condition may name a type of event, and so all of its tags.
	err = s.eachLength([]byte{s.space}, func(head []byte, length int) error {
		start := slices.Concat(head, []byte(c.Tag+"."))
		return s.eachText(head, length, start, after(start), func(tag []byte, text string) {
			if c.HoldsFor(text, "") {
				p.eventType = c.Tag
				p.sweeps = append(p.sweeps, wholeTag(tag, func(string) bool { return true }))
			}
		})
	})
	return p, err
}

// spellings finds the terms of a tag that equal a number: 5, 05, 5.0 and 5stake.
// Values of one length are in order, so it reads none of another whole number.
func (s *search) spellings(tag []byte, c comet.Condition) (terms [][]byte, err error) {
	n, _ := comet.LeadingNumber(c.Arg.Value())
	err = s.eachLength(shortValues(tag), func(head []byte, length int) error {
		for zeros := 0; zeros+len(n.Whole) <= length; zeros++ {
			padded := slices.Concat(head, []byte(strings.Repeat("0", zeros)))
			if key, err := s.firstKey(padded, after(padded)); key == nil {
				return err
			}
			whole := slices.Concat(padded, []byte(n.Whole))
			then := func(text string) []byte { return slices.Concat(whole, []byte(text)) }
			ranges := [][2][]byte{{whole, after(whole)}}
			if n.Fraction != "" {
				ranges = [][2][]byte{{then("." + n.Fraction), after(then("." + n.Fraction))}}
			} else if zeros+len(n.Whole) < length { // all but a further digit, and .1 to .9
				ranges = [][2][]byte{{whole, then(".1")}, {after(then(".9")), then("0")}, {after(then("9")), after(whole)}}
			}
			for _, r := range ranges {
				err := s.eachText(head, length, r[0], r[1], func(term []byte, value string) {
					if c.Accepts(value) {
						terms = append(terms, term)
					}
				})
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
	return terms, err
}

// eachLength visits each length of the texts that follow base in a key. The head is base with that length.
func (s *search) eachLength(base []byte, visit func(head []byte, length int) error) error {
	for start := base; ; {
		key, err := s.firstKey(start, after(base))
		if key == nil {
			return err
		}
		length, n := binary.Uvarint(key[len(base):])
		if n <= 0 || length > maxText {
			return errDamaged
		}
		head := key[:len(base)+n]
		if err := visit(head, int(length)); err != nil {
			return err
		}
		start = after(head)
	}
}

// eachText visits each text that follows head in a range of keys, with the key up to the text's end.
func (s *search) eachText(head []byte, length int, start, end []byte, visit func(prefix []byte, text string)) error {
	for {
		key, err := s.firstKey(start, end)
		if key == nil {
			return err
		}
		if len(key) < len(head)+length {
			return errDamaged
		}
		prefix := slices.Clip(key[:len(head)+length])
		visit(prefix, string(prefix[len(head):]))
		start = after(prefix)
	}
}

// firstKey gives nil for an empty range, and with an error.
func (s *search) firstKey(start, end []byte) (first []byte, err error) {
	s.scanned += seekCost
	if err := s.spend(); err != nil {
		return nil, err
	}
	err = s.x.keys.Scan(start, end, func(key, _ []byte) bool {
		first = bytes.Clone(key)
		return false
	})
	if err != nil {
		return nil, err
	}
	return first, nil
}

// after is the first key beyond all that start with prefix, whose first byte is a space's letter.
func after(prefix []byte) []byte {
	last := len(prefix) - 1
	for prefix[last] == 0xff {
		last--
	}
	return append(slices.Clone(prefix[:last]), prefix[last]+1)
}
