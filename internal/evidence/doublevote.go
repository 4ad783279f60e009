package evidence

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/chain/pb"
)

// doubleVote is two votes that conflict, in the order and form that evidence has
// them. Only these are kept and sent: each node takes the powers and the time
// from its own chain, once the height is committed.
type doubleVote struct{ a, b *chain.Vote }

// newDoubleVote takes the votes in any order, and with any extensions.
func newDoubleVote(first, second *chain.Vote) (doubleVote, error) {
	a, b, err := chain.ConflictingVotes(first, second)
	return doubleVote{a, b}, err
}

func (d doubleVote) offence() chain.Offence {
	return chain.Offence{Height: d.a.Height, Validator: d.a.ValidatorAddress}
}

// encode gives an Evidence message that has only its votes.
func (d doubleVote) encode() []byte {
	data, _ := proto.Marshal(&pb.Evidence{VoteA: d.a.ToProto(), VoteB: d.b.ToProto()}) // only a string can fail
	return data
}

func decode(data []byte) (doubleVote, error) {
	var p pb.Evidence
	if err := proto.Unmarshal(data, &p); err != nil {
		return doubleVote{}, err
	}
	a, errA := chain.VoteFromProto(p.VoteA)
	b, errB := chain.VoteFromProto(p.VoteB)
	if err := cmp.Or(errA, errB); err != nil {
		return doubleVote{}, err
	}
	return newDoubleVote(a, b)
}
