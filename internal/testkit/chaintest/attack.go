package chaintest

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/chain"
)

// OuterAttack returns evidence that the validators at these indexes forged a header
// at height. It is well formed for a head or a store, but its forged block has only
// that height. Package forge makes attacks that can be judged.
func (c *Chain) OuterAttack(height int64, culprits ...int) *chain.Evidence {
	commit := protowire.AppendVarint([]byte{0x08}, uint64(height))
	a := &chain.Attack{Forged: protowire.AppendBytes([]byte{0x0a}, protowire.AppendBytes([]byte{0x12}, commit)), CommonHeight: min(height, c.State.LastHeight)}
	for _, i := range culprits {
		a.Culprits = append(a.Culprits, c.State.Validators.At(i))
	}
	return &chain.Evidence{Attack: a, TotalVotingPower: c.State.Validators.TotalPower(), Timestamp: c.State.LastTime}
}
