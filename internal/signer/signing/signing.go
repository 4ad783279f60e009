// Package signing is the contract between consensus and a validator's sign state.
//
// A key signs at a height only if its record shows that to be safe, or the node
// has good reason to know that the key is new to that height. The record knows
// when it may be incomplete, and consensus finds the reasons to trust it again.
package signing

import (
	"context"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain"
)

// ErrAway marks a key that could not be reached. Its record has the intent, and
// asking again for the same thing is safe.
var ErrAway = errors.New("the key is out of reach")

// ErrLeft refuses a message of a round that a remote key has gone on from.
var ErrLeft = fmt.Errorf("%w: the key has been asked for a later round", chain.ErrSignRefused)

// Pending is the error with which a record answers for a remote key, so that
// nobody need wait for one. The intent is durable, and the key has yet to be asked.
// Each is for a step no earlier than the last one's, which it may replace.
type Pending struct {
	// Ask waits for the key, and fills in the message that was to be signed. It may run
	// beside the record's methods, but one at a time and in order. It fails only with
	// [chain.ErrSignRefused] or [ErrAway], and after either the same may be asked again.
	Ask func(context.Context) error
	// Keep gives the record what Ask has got. It counts as one of the record's methods.
	Keep func() error
}

func (*Pending) Error() string { return "the key has yet to be asked" }

// Doubt is why a key may have signed more than its record shows. Nothing is
// signed under one. The values are stored, and a greater one is graver.
type Doubt uint8

const (
	// NoDoubt is a record that has all that the key has signed from Lowest on.
	NoDoubt Doubt = iota
	// Vouched has the operator's word that no block has the height Lowest yet.
	// Peers get a moment to show what the key has voted there.
	Vouched
	// Untried is a key that came without a record, and shows no sign of use. It
	// may launch a chain, even alone.
	Untried
	// Unrecorded is a key whose record may be in another home. It may launch a
	// chain together with other validators.
	Unrecorded
	// Copied is a record that was moved or restored, and so may be out of date.
	// It holds good if the other validators are still at its height.
	Copied
	// Lost is a key that has run in this home, and whose record is gone.
	Lost
	// Stale is a record that lacks a vote which the key made before this start.
	Stale
	// Elsewhere is a key that another node is signing with. Only the operator ends it.
	Elsewhere
)

// Standing is what a record allows.
type Standing struct {
	Doubt  Doubt
	Signed int64 // the last height at which the key is known to have signed, or 0
	Lowest int64 // the first height at which it may sign; never below Signed
}

// Record is the part of a sign state that consensus uses beside the signatures.
// Only Standing may be called while another method runs. An error stops the
// node, unless it is [chain.ErrSignRefused] or a [*Pending].
type Record interface {
	Standing() Standing
	// IsRemote reports whether the key is another program's, with rules of its own.
	IsRemote() bool
	// Trust ends any doubt but Elsewhere: the key is new to this height and all later ones.
	Trust(from int64) error
	// Witness takes a verified vote by the key that has come from the network or the
	// log. If the record should know it and does not, it learns the vote and doubts
	// itself. isRecent says that the vote was made since this node started.
	Witness(v *chain.Vote, isRecent bool) error
	// SignLock signs a precommit for a block, and keeps the prevotes that justify it.
	SignLock(v *chain.Vote, extend bool, polka []*chain.Vote) error
	// Proof returns the prevotes behind the lock at a height, without their validators' addresses.
	Proof(height int64) []*chain.Vote
}
