// Package uptime remembers who signed and who proposed the latest blocks.
//
// A block's signers are those in the next block's last commit. That is the commit on
// which all nodes agree, and by which an application punishes; a node's own may have
// more or fewer. So the record ends one height below the last block.
package uptime

import (
	"slices"
	"sync"

	"github.com/rowcast/rowcast/chain"
)

// Window is how many blocks are remembered. A start reads as many heads.
const Window = 100

// Store holds the decided blocks.
type Store interface {
	Head(height int64) (*chain.Head, error)
	Validators(height int64) (*chain.ValidatorSet, error)
}

// block does not change once it is in the window.
type block struct {
	height     int64
	proposer   chain.Address
	validators *chain.ValidatorSet // shared by blocks with the same members and powers
	flags      []chain.SigFlag     // by validator index; nil until the next block comes
}

// Record is safe for concurrent use.
type Record struct {
	self *chain.Address // nil on a node without a validator key
	last block          // only OnCommit uses it

	mu   sync.Mutex
	view View
}

// Load reads the window that ends with the block at height. It makes do with the
// blocks above the first that it cannot read, as on a pruned node.
func Load(store Store, height int64, self *chain.Address) *Record {
	var heads []*chain.Head
	var sets []*chain.ValidatorSet
	var set *chain.ValidatorSet
	for h := height; h > 0 && h >= height-Window; h-- {
		head, err := store.Head(h)
		if err == nil && (set == nil || set.Hash() != head.Header.ValidatorsHash) {
			set, err = store.Validators(h)
		}
		if err != nil {
			break
		}
		heads, sets = append(heads, head), append(sets, set)
	}
	r := &Record{self: self}
	for i, head := range slices.Backward(heads) {
		r.OnCommit(head, sets[i])
	}
	r.view.Missed, r.view.Nil, r.view.Offences = 0, 0, 0 // these count from the start
	return r
}

// OnCommit hears of each executed block in turn, with the validators that decided it.
func (r *Record) OnCommit(head *chain.Head, validators *chain.ValidatorSet) {
	signed := r.last
	if signed.validators != nil && signed.validators.Hash() == validators.Hash() {
		validators = signed.validators
	}
	r.last = block{height: head.Header.Height, proposer: head.Header.ProposerAddress, validators: validators}
	byzantine := offenders(head.Evidence)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.view.Byzantine = byzantine
	r.view.Offences += int64(len(head.Evidence))
	if signed.validators != nil {
		r.add(signed, head.LastCommit)
	}
}

// add needs mu.
func (r *Record) add(b block, commit *chain.Commit) {
	v := &r.view
	v.Missing, b.flags = Group{}, make([]chain.SigFlag, len(commit.Signatures))
	for i := range b.flags {
		if b.flags[i] = commit.Signatures[i].Flag; b.flags[i] == chain.SigAbsent {
			v.Missing.add(b.validators.At(i).Power)
		}
	}
	// Appending never changes what an earlier View holds.
	v.blocks = append(v.blocks[max(len(v.blocks)-Window+1, 0):], b)
	if r.self == nil {
		return
	}
	switch b.mark(*r.self).Vote {
	case chain.SigCommit:
		v.LastSigned = b.height
	case chain.SigNil:
		v.Nil++
	case chain.SigAbsent:
		v.Missed++
	}
}

// offenders are those who voted twice, as CometBFT counts them.
func offenders(evidence []*chain.Evidence) (g Group) {
	seen := map[chain.Address]bool{}
	for _, e := range evidence {
		if e.VoteA != nil && !seen[e.VoteA.ValidatorAddress] {
			seen[e.VoteA.ValidatorAddress] = true
			g.add(e.ValidatorPower)
		}
	}
	return g
}

// View returns the record as it is now.
func (r *Record) View() View {
	r.mu.Lock()
	defer r.mu.Unlock()
	view := r.view
	view.Self = r.self
	return view
}
