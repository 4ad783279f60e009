package signer

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// The types in this file are stored field by field with encoding/binary, so a
// change to any of them needs a new formatVersion.

type step uint8

const (
	stepPropose step = iota + 1
	stepPrevote
	stepPrecommit
)

// position orders a validator's messages. The zero value is before them all.
type position struct {
	Height int64
	Round  int32
	Step   step
}

func (p position) compare(o position) int {
	return cmp.Or(cmp.Compare(p.Height, o.Height), cmp.Compare(p.Round, o.Round), cmp.Compare(p.Step, o.Step))
}

func (p position) voteType() chain.VoteType {
	if p.Step == stepPrevote {
		return chain.Prevote
	}
	return chain.Precommit
}

func (p position) String() string {
	kind := "proposal"
	if p.Step != stepPropose {
		kind = p.voteType().String()
	}
	return fmt.Sprintf("%s of height %d, round %d", kind, p.Height, p.Round)
}

// message is a proposal or a vote. The zero value is no message.
type message struct {
	Position       position
	BlockID        chain.BlockID
	POLRound       int32 // of a proposal
	ValidatorIndex int32 // of a vote; not signed
	Seconds        int64
	Nanos          int32
	Signature      chain.Signature
}

func proposalMessage(p *chain.Proposal) message {
	return message{
		Position: position{p.Height, p.Round, stepPropose},
		BlockID:  p.BlockID,
		POLRound: p.POLRound,
		Seconds:  p.Timestamp.Unix(),
		Nanos:    int32(p.Timestamp.Nanosecond()),
	}
}

func voteMessage(v *chain.Vote) message {
	s := stepPrecommit
	if v.Type == chain.Prevote {
		s = stepPrevote
	}
	return message{
		Position:       position{v.Height, v.Round, s},
		BlockID:        v.BlockID,
		ValidatorIndex: v.ValidatorIndex,
		Seconds:        v.Timestamp.Unix(),
		Nanos:          int32(v.Timestamp.Nanosecond()),
	}
}

func (m message) timestamp() time.Time { return time.Unix(m.Seconds, int64(m.Nanos)).UTC() }

func (m message) vote(validator chain.Address) chain.Vote {
	return chain.Vote{
		Type:             m.Position.voteType(),
		Height:           m.Position.Height,
		Round:            m.Position.Round,
		BlockID:          m.BlockID,
		Timestamp:        m.timestamp(),
		ValidatorAddress: validator,
		ValidatorIndex:   m.ValidatorIndex,
		Signature:        m.Signature,
	}
}

// memory is what the signer keeps of the last height at which it signed.
type memory struct {
	Proposal           message // the latest
	Lock               message // the latest precommit for a block
	Prevote, Precommit message // of the last round with a vote
}

// last returns the position of the latest message.
func (r memory) last() position {
	return slices.MaxFunc([]position{r.Proposal.Position, r.Prevote.Position, r.Precommit.Position}, position.compare)
}

// find returns the message that differs from m at most in its timestamp.
func (r memory) find(m message) (message, bool) {
	for _, old := range []message{r.Proposal, r.Lock, r.Prevote, r.Precommit} {
		if old.Position == m.Position && old.BlockID == m.BlockID && old.POLRound == m.POLRound {
			return old, true
		}
	}
	return message{}, false
}

// with returns the memory after signing m, which is later than all of r.
func (r memory) with(m message) memory {
	if m.Position.Height > r.last().Height {
		r = memory{}
	}
	switch m.Position.Step {
	case stepPropose:
		r.Proposal = m
	case stepPrevote:
		r.Prevote, r.Precommit = m, message{}
	case stepPrecommit:
		r.Precommit = m
		if r.Prevote.Position.Round != m.Position.Round {
			r.Prevote = message{}
		}
		if !m.BlockID.IsZero() {
			r.Lock = m
		}
	}
	return r
}

// votes returns each vote once, oldest first.
func (r memory) votes() []message {
	votes := []message{r.Lock, r.Prevote, r.Precommit}
	if r.Lock == r.Precommit {
		votes = votes[1:]
	}
	return slices.DeleteFunc(votes, func(m message) bool { return m == message{} })
}
