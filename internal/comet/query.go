package comet

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
)

// MaxQueryLength bounds the text of a query.
const MaxQueryLength = 512

// ErrQueryLength has CometBFT's wording.
var ErrQueryLength = errors.New("maximum query length exceeded")

// ParseHash reads hex in either case, with or without 0x, or base64 in either
// alphabet. The lengths tell them apart.
func ParseHash(text string) (chain.Hash, error) {
	const size = len(chain.Hash{})
	digits := text
	if len(text) == 2+2*size && strings.EqualFold(text[:2], "0x") {
		digits = text[2:]
	}
	raw, err := hex.DecodeString(digits)
	if len(digits) != 2*size {
		// A URL turns an unescaped plus into a space.
		standard := strings.NewReplacer(" ", "+", "-", "+", "_", "/").Replace(text)
		raw, err = base64.RawStdEncoding.DecodeString(strings.TrimSuffix(standard, "="))
	}
	if err != nil || len(raw) != size {
		return chain.Hash{}, fmt.Errorf("want a hash of %d bytes in hex or base64, got %.80q", size, text)
	}
	return chain.Hash(raw), nil
}

// ParseQuery compiles a query in CometBFT's grammar. A tx.hash in any spelling
// becomes the upper-case hex that events carry.
func ParseQuery(text string) (*query.Query, error) {
	if len(text) > MaxQueryLength {
		return nil, ErrQueryLength
	}
	conditions, err := syntax.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%w; a query is conditions such as a.b='text' or a.c>5, joined only by AND", err)
	}
	for i, c := range conditions {
		switch {
		case c.Arg == nil:
		case c.Tag == types.TxHashKey && c.Op == syntax.TEq:
			hash, err := ParseHash(c.Arg.Value())
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.Tag, err)
			}
			canonical, err := syntax.Parse(fmt.Sprintf("%s='%X'", c.Tag, hash[:]))
			if err != nil {
				return nil, err
			}
			conditions[i] = canonical[0]
		case c.Arg.Type == syntax.TNumber && c.Arg.Number() == nil:
			// The parser lets these through, and matching them would panic.
			return nil, fmt.Errorf("%q is not a number", c.Arg.Value())
		}
	}
	return query.Compile(conditions)
}
