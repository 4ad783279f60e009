// Package signer signs a validator's proposals and votes, and never signs two
// different ones for the same height, round and step, whatever crashes happen
// in between.
//
// Its record is a journal in front of a [Key]: what is to be signed is on disk
// before the key is asked. The record also knows when it may be incomplete, and
// then refuses everything; package signing tells how such a doubt ends.
//
// In this wing, package signing is the contract between consensus and any such
// record, and package privval reaches a key in another process.
package signer

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

var errClosed = errors.New("signer is closed")

// Signer holds a validator's key and its sign state. But for PubKey and the methods
// that say so, it is for one goroutine at a time, and its owner must keep other processes
// away from the state file.
type Signer struct {
	key       Key
	public    chain.PubKey
	path      string
	file      *stateFile
	state     state // durable, but for the latest signatures
	history   history
	extension signedExtension // the latest
	standing  atomic.Pointer[signing.Standing]
	err       error // once set, nothing more is signed

	isRemote, isShared bool
	failures           failures // of a remote key
}

var _ signing.Record = (*Signer)(nil)

// Create writes a record without doubt, which the first key to open it owns. If
// there is one at path already, the error matches [os.ErrExist].
func Create(fs vfs.FS, path string) error {
	return CreateFor(fs, path, chain.PubKey{}, signing.NoDoubt)
}

// CreateFor is Create for one key, about which there may be a doubt.
func CreateFor(fs vfs.FS, path string, key chain.PubKey, doubt signing.Doubt) error {
	if err := createStateFile(fs, path, state{facts: facts{Owner: owner{PubKey: key}, Doubt: doubt}}); err != nil {
		return fmt.Errorf("create sign state %s: %w", path, err)
	}
	return nil
}

// Open is OpenWith for a key in this process.
func Open(fs vfs.FS, path string, key chain.PrivKey, chainID string) (*Signer, error) {
	return OpenWith(fs, path, Local(key, chainID), chainID)
}

// OpenWith returns the signer whose record is at path. If there is none, the error
// matches [os.ErrNotExist]. A record that has not signed passes to any key and chain.
func OpenWith(fs vfs.FS, path string, key Key, chainID string) (*Signer, error) {
	return OpenKnowing(fs, path, key, chainID, Findings{})
}

// Findings are what is known of a key's past from outside its record.
type Findings struct {
	Doubt signing.Doubt
	Floor int64 // the last height at which CometBFT signed with the key, or 0
	// IsShared says that other nodes have the remote key sign too, so that it alone
	// answers for itself. The record then has no doubt, and leaves one for its next user.
	IsShared bool
}

// OpenKnowing is OpenWith, and takes in the findings with the same write. So no
// crash can lose a doubt that rests on what [Inspect] saw.
func OpenKnowing(fs vfs.FS, path string, key Key, chainID string, found Findings) (*Signer, error) {
	s := &Signer{key: key, public: key.PubKey(), path: path}
	if _, isLocal := key.(local); !isLocal {
		s.key, s.isRemote, s.isShared = Checked(key, chainID), true, found.IsShared
	}
	me, err := newOwner(s.public, chainID)
	if err != nil {
		return nil, err
	}
	file, stored, err := openStateFile(fs, path)
	if err != nil {
		return nil, fmt.Errorf("sign state %s: %w", path, err)
	}
	adopted, _, err := stored.adopt(me, file.isCopy)
	if err == nil {
		if adopted = adopted.knowing(found); s.isShared {
			adopted.Doubt, file.leastDoubt = signing.NoDoubt, signing.Stale
		}
		err = file.renew(adopted)
	}
	if err != nil {
		return nil, fmt.Errorf("sign state %s: %w", path, errors.Join(err, file.Close()))
	}
	s.file, s.history = file, newHistory(adopted.Memory)
	s.set(adopted)
	return s, nil
}

// PubKey returns the validator's public key.
func (s *Signer) PubKey() chain.PubKey { return s.public }

// Recall returns the votes that the signer remembers at height, oldest first
// and without extensions: its latest precommit for a block, which is its lock,
// and its votes of the last round in which it voted. One whose signature is zero
// binds all the same, and gets its signature when it is asked for again.
func (s *Signer) Recall(height int64) []chain.Vote {
	var votes []chain.Vote
	for _, m := range s.state.Memory.votes() {
		if m.Position.Height == height {
			votes = append(votes, m.vote(s.public.Address()))
		}
	}
	return votes
}

// Proof returns the prevotes behind the lock at a height, without their validators' addresses.
func (s *Signer) Proof(height int64) []*chain.Vote {
	if lock := s.state.Memory.Lock; lock.Position.Height == height {
		return s.state.proof.prevotes(lock)
	}
	return nil
}

// Close closes the state file. The signer signs nothing afterwards.
func (s *Signer) Close() (err error) {
	if s.file == nil {
		return nil
	}
	if s.err == nil {
		err = s.orFail(s.file.renew(s.state))
	}
	err = errors.Join(err, s.file.Close())
	s.file, s.err = nil, errClosed
	return err
}

func (s *Signer) set(next state) {
	s.state = next
	s.standing.Store(new(next.standing()))
}

// commit makes next durable, and mirrors it.
func (s *Signer) commit(next state) error {
	if s.err != nil || next == s.state {
		return s.err
	}
	if err := s.save(next); err != nil {
		return err
	}
	return s.orFail(s.file.mirror(next))
}

func (s *Signer) save(next state) error {
	if err := s.orFail(s.file.save(next)); err != nil {
		return err
	}
	s.set(next)
	return nil
}

// orFail makes a failed write permanent: only a fresh Open can tell what the disk holds.
func (s *Signer) orFail(err error) error {
	if err != nil {
		s.err = fmt.Errorf("sign state %s: %w", s.path, err)
	}
	return s.err
}
