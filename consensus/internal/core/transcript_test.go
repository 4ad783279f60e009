package core_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
)

// TestTranscripts runs the scenarios in testdata, whose README describes the
// commands. The flag -rewrite regenerates their output.
func TestTranscripts(t *testing.T) {
	for _, dir := range []string{"voting", "extensions", "vigil", "peers", "rows", "hints"} {
		t.Run(dir, func(t *testing.T) {
			datadriven.Walk(t, "testdata/"+dir, func(t *testing.T, path string) {
				n := &node{}
				datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
					n.t, n.out = t, nil
					first := d.Cmd
					for _, arg := range d.CmdArgs {
						first += " " + arg.String()
					}
					for line := range strings.Lines(first + "\n" + d.Input) {
						c := parse(t, d.Pos, line)
						n.run(c)
						c.finish()
						n.flush()
					}
					return n.output()
				})
			})
		})
	}
}

// command is one line: an optional sender, a verb, a subject and options.
type command struct {
	t       *testing.T
	pos     string
	from    gossip.PeerID
	verb    string
	subject string
	options map[string]string // each is removed when read, so that a typo fails
}

func parse(t *testing.T, pos, line string) *command {
	c := &command{t: t, pos: pos, options: map[string]string{}}
	words := strings.Fields(line)
	if id, err := strconv.ParseUint(strings.TrimPrefix(words[0], "p"), 10, 64); err == nil {
		c.from, words = gossip.PeerID(id), words[1:]
	}
	c.verb = words[0]
	for i, word := range words[1:] {
		if key, value, isPair := strings.Cut(word, "="); isPair || i > 0 {
			c.options[key] = value
		} else {
			c.subject = word
		}
	}
	return c
}

func (c *command) finish() {
	for key := range c.options {
		c.t.Fatalf("%s: %s has no option %q", c.pos, c.verb, key)
	}
}

func (c *command) check(err error) {
	if err != nil {
		c.t.Fatalf("%s: %v", c.pos, err)
	}
}

func (c *command) flag(key string) bool {
	_, ok := c.options[key]
	delete(c.options, key)
	return ok
}

func (c *command) text(key, otherwise string) string {
	if value := c.options[key]; c.flag(key) {
		return value
	}
	return otherwise
}

func (c *command) number(key string, otherwise int) int {
	value, err := strconv.Atoi(c.text(key, strconv.Itoa(otherwise)))
	c.check(err)
	return value
}

func (c *command) duration(text string) time.Duration {
	value, err := time.ParseDuration(text)
	c.check(err)
	return value
}

// list reads numbers and ranges, such as 0-2,7.
func (c *command) list(key, otherwise string) (values []int) {
	for part := range strings.FieldsFuncSeq(c.text(key, otherwise), func(r rune) bool { return r == ',' }) {
		low, high, isRange := strings.Cut(part, "-")
		if !isRange {
			high = low
		}
		first, err := strconv.Atoi(low)
		c.check(err)
		last, err := strconv.Atoi(high)
		c.check(err)
		for i := first; i <= last; i++ {
			values = append(values, i)
		}
	}
	return values
}

func (c *command) bits(key string, length int) chain.Bits {
	bits := chain.NewBits(c.number("bits", length))
	for _, i := range c.list(key, "") {
		bits.Set(i)
	}
	return bits
}

func (c *command) voteType(name string) chain.VoteType {
	t, ok := map[string]chain.VoteType{"prevote": chain.Prevote, "precommit": chain.Precommit}[name]
	if !ok {
		c.t.Fatalf("%s: %q is not a type of vote", c.pos, name)
	}
	return t
}
