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

func later(a, b position) position {
	if a.compare(b) < 0 {
		return b
	}
	return a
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
	Signature      chain.Signature // zero in an intent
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

func (m message) signed(at time.Time, signature chain.Signature) message {
	m.Seconds, m.Nanos, m.Signature = at.Unix(), int32(at.Nanosecond()), signature
	return m
}

func (m message) isSigned() bool { return m.Signature != chain.Signature{} }

func (m message) isLock() bool { return m.Position.Step == stepPrecommit && !m.BlockID.IsZero() }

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
	for _, old := range r.all() {
		if old.Position == m.Position && old.BlockID == m.BlockID && old.POLRound == m.POLRound {
			return old, true
		}
	}
	return message{}, false
}

// wouldLock reports whether m is a later lock than that of r.
func (r memory) wouldLock(m message) bool {
	return m.isLock() && m.Position.compare(r.Lock.Position) > 0
}

// with returns the memory that has m, if it has a place for it. Only a vote that
// another node made can be earlier than the last message.
func (r memory) with(m message) memory {
	switch last := r.last().Height; {
	case m.Position.Height < last:
		return r
	case m.Position.Height > last:
		r = memory{}
	}
	if m.Position.Step == stepPropose {
		r.Proposal = m
		return r
	}
	if r.wouldLock(m) {
		r.Lock = m
	}
	switch round := later(r.Prevote.Position, r.Precommit.Position).Round; {
	case m.Position.Round < round:
		return r
	case m.Position.Round > round:
		r.Prevote, r.Precommit = message{}, message{}
	}
	if m.Position.Step == stepPrevote {
		r.Prevote = cmp.Or(r.Prevote, m)
	} else {
		r.Precommit = cmp.Or(r.Precommit, m)
	}
	return r
}

func (r *memory) replace(old, with message) {
	for _, m := range []*message{&r.Proposal, &r.Lock, &r.Prevote, &r.Precommit} {
		if *m == old {
			*m = with
		}
	}
}

// votes returns a vote for each position, oldest first.
func (r memory) votes() []message {
	votes := []message{r.Lock, r.Prevote, r.Precommit}
	if r.Lock.Position == r.Precommit.Position {
		votes = []message{r.Prevote, r.Lock}
	}
	return slices.DeleteFunc(votes, isNone)
}

func (r memory) all() []message {
	return slices.DeleteFunc([]message{r.Proposal, r.Lock, r.Prevote, r.Precommit}, isNone)
}

func isNone(m message) bool { return m == message{} }
