package chain

import "fmt"

// VoteSet tallies the votes of one type in one round. It is not safe for
// concurrent use, and it trusts that signatures were checked before Add.
//
// A quorum that other nodes saw may include a faulty validator who told us
// something else first, so its second vote must be able to count. It counts only
// for a block id that has over a third of the power from first votes, as any true
// quorum has from its honest voters. At most two ids can have that, so the set
// holds at most three votes for each validator, whatever peers claim.
type VoteSet struct {
	height   int64
	round    int32
	voteType VoteType
	vals     *ValidatorSet

	first   []*Vote // by validator index
	voters  Bits    // set where first is not nil
	power   int64   // of the voters, each counted once
	tallies map[BlockID]*tally
	quorum  *tally // the first to exceed two thirds
}

// tally counts the votes for one block id.
type tally struct {
	id         BlockID
	voters     Bits
	power      int64
	firstPower int64         // the part of power that came from first votes
	later      map[int]*Vote // the votes that were not their validator's first
}

// NewVoteSet returns an empty set.
func NewVoteSet(height int64, round int32, t VoteType, vals *ValidatorSet) *VoteSet {
	return &VoteSet{
		height:   height,
		round:    round,
		voteType: t,
		vals:     vals,
		first:    make([]*Vote, vals.Len()),
		voters:   NewBits(vals.Len()),
		tallies:  make(map[BlockID]*tally),
	}
}

// Add counts v and reports whether that changed the set. If v's validator first
// voted for another block id, conflict is that vote; v may or may not have been
// added then, and one that was not can be offered again later. A vote that is
// already counted is neither added nor a conflict. The error is for a vote that
// does not belong in this set.
func (s *VoteSet) Add(v *Vote) (added bool, conflict *Vote, err error) {
	if v.Height != s.height || v.Round != s.round || v.Type != s.voteType {
		return false, nil, fmt.Errorf("%v of height %d, round %d is not a %v of height %d, round %d",
			v.Type, v.Height, v.Round, s.voteType, s.height, s.round)
	}
	val, err := s.vals.signer(v)
	if err != nil {
		return false, nil, err
	}
	index, t := int(v.ValidatorIndex), s.tallies[v.BlockID]
	if t != nil && t.voters.Has(index) {
		return false, nil, nil
	}

	switch conflict = s.first[index]; {
	case conflict == nil:
		if t == nil {
			t = &tally{id: v.BlockID, voters: NewBits(s.Len())}
			s.tallies[v.BlockID] = t
		}
		s.first[index] = v
		s.voters.Set(index)
		s.power += val.Power
		t.firstPower += val.Power
	case t != nil && s.vals.exceedsOneThird(t.firstPower):
		if t.later == nil {
			t.later = make(map[int]*Vote)
		}
		t.later[index] = v
	default:
		return false, conflict, nil
	}

	t.voters.Set(index)
	t.power += val.Power
	if s.quorum == nil && s.vals.exceedsTwoThirds(t.power) {
		s.quorum = t
	}
	return true, conflict, nil
}

// Height returns the height of the set's votes.
func (s *VoteSet) Height() int64 { return s.height }

// Round returns the round of the set's votes.
func (s *VoteSet) Round() int32 { return s.round }

// Type returns the type of the set's votes.
func (s *VoteSet) Type() VoteType { return s.voteType }

// Len returns the number of validators, whether or not they have voted.
func (s *VoteSet) Len() int { return len(s.first) }

// Quorum returns the id, which may be nil's, that has over two thirds of the
// power. Once there is one it never changes.
func (s *VoteSet) Quorum() (BlockID, bool) {
	if s.quorum == nil {
		return BlockID{}, false
	}
	return s.quorum.id, true
}

// HasQuorumOfAny reports whether over two thirds of the power has voted at all.
func (s *VoteSet) HasQuorumOfAny() bool { return s.vals.exceedsTwoThirds(s.power) }

// HasAll reports whether every validator has voted.
func (s *VoteSet) HasAll() bool { return s.power == s.vals.TotalPower() }

// Vote returns the vote of the validator at index, or nil. Of conflicting votes
// it returns the one in the quorum, or else the first.
func (s *VoteSet) Vote(index int) *Vote {
	if !s.voters.Has(index) {
		return nil
	}
	if s.quorum != nil && s.quorum.later[index] != nil {
		return s.quorum.later[index]
	}
	return s.first[index]
}

// Voters returns who has voted, as a live view that the caller must not change.
func (s *VoteSet) Voters() Bits { return s.voters }

// VotersFor returns a copy of whose votes count for id.
func (s *VoteSet) VotersFor(id BlockID) Bits {
	if t := s.tallies[id]; t != nil {
		return t.voters.Clone()
	}
	return NewBits(s.Len())
}

// Commit returns the commit, with its extensions, or nil unless the set holds a
// quorum of precommits for a block. Votes for other blocks are absent from it.
func (s *VoteSet) Commit() *Commit {
	id, _ := s.Quorum()
	if s.voteType != Precommit || id.IsZero() {
		return nil
	}
	c := &Commit{Height: s.height, Round: s.round, BlockID: id, Signatures: make([]CommitSig, s.Len())}
	for i := range c.Signatures {
		v := s.Vote(i)
		if v == nil || v.BlockID != id && !v.BlockID.IsZero() {
			c.Signatures[i].Flag = SigAbsent
			continue
		}
		flag := SigCommit
		if v.BlockID.IsZero() {
			flag = SigNil
		}
		c.Signatures[i] = CommitSig{
			Flag:               flag,
			ValidatorAddress:   v.ValidatorAddress,
			Timestamp:          v.Timestamp,
			Signature:          v.Signature,
			Extension:          v.Extension,
			ExtensionSignature: v.ExtensionSignature,
		}
	}
	return c
}
