package sim

import (
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// badExtensions gives one precommit several extensions, which its signature
// leaves free: some that applications reject, and some that are not signed.
type badExtensions struct{ role }

func (b badExtensions) outgoing(to outlet, m protocols.Message) {
	v := b.ownVote(m)
	if v == nil || len(v.ExtensionSignature) == 0 {
		to.put(m)
		return
	}
	b.acted()
	rejected := func() *chain.Vote { return b.extend(v, append([]byte{badExtension}, b.w.randomBytes(2)...)) }
	switch b.w.rand.IntN(8) {
	case 0:
		for i := range 3 * vettingsPerSource {
			b.later(time.Duration(i)*5*time.Millisecond, func() { to.put(message(rejected())) })
		}
		return
	case 1:
		unsigned := *v
		unsigned.Extension = []byte{goodExtension, 1}
		m = message(&unsigned)
	case 2:
		bare := *v
		bare.Extension, bare.ExtensionSignature = nil, nil
		m = message(&bare)
	case 3, 4:
		m = message(rejected())
	case 5:
		to.put(m)
		m = message(rejected())
	case 6:
		to.put(message(rejected()))
	}
	to.put(m)
}
