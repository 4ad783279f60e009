package index

import (
	"fmt"
	"strconv"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"

	"github.com/rowcast/rowcast/internal/comet"
)

// heights is a range that includes both ends.
type heights struct{ from, through int64 }

func (h heights) has(height int64) bool { return h.from <= height && height <= h.through }

// narrow applies a condition on the height.
func (h *heights) narrow(c comet.Condition) error {
	if c.Op == syntax.TExists {
		return nil
	}
	bound, ok := comet.LeadingNumber(c.Arg.Value())
	if !ok || c.Op == syntax.TContains || c.Arg.Type == syntax.TDate || c.Arg.Type == syntax.TTime {
		return fmt.Errorf("%s can only be compared with a number", c.Tag)
	}
	floor, _ := strconv.ParseInt(bound.Whole, 10, 64) // the largest, if it does not fit
	floor = min(floor, maxHeight)
	from, through := floor+1, floor-1
	if c.Accepts(strconv.FormatInt(floor, 10)) {
		from, through = floor, floor
	}
	if c.Op != syntax.TLt && c.Op != syntax.TLeq {
		h.from = max(h.from, from)
	}
	if c.Op != syntax.TGt && c.Op != syntax.TGeq {
		h.through = min(h.through, through)
	}
	return nil
}
