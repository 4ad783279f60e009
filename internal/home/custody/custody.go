// Package custody judges, from a home's files, how far a validator's sign state can
// be trusted, and takes the operator's word where only the operator can know.
package custody

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// Key is the validator's key of a home, on one chain. Its methods that write need
// the home's lock.
type Key struct {
	// IsJoining says that the node has peers in its settings, so the chain may have begun.
	IsJoining bool
	// Remote signs for a key that is not in the home, and IsShared says that it does for other nodes too.
	Remote   signer.Key
	IsShared bool

	dir        home.Dir
	files      vfs.FS // of the sign state
	chainID    string
	held       signer.Key // what the home has of it
	isRowcasts bool       // Rowcast made it, and so gave it a record somewhere
	isNewHome  bool       // Rowcast's init has not finished here
	floor      home.CometFloor
}

// Read reads the key of a home, and what CometBFT has signed with it.
func Read(dir home.Dir, files vfs.FS, chainID string) (_ *Key, err error) {
	k := &Key{dir: dir, files: files, chainID: chainID, isNewHome: dir.IsComet() || !home.Exists(dir.Config()) || !home.Exists(dir.Genesis())}
	if k.held, k.isRowcasts, err = readHeld(dir, chainID); err != nil {
		return nil, err
	}
	if k.floor, err = dir.CometFloor(k.PubKey(), chainID); err != nil {
		return nil, err
	}
	return k, nil
}

// PubKey returns the public half of the key.
func (k *Key) PubKey() chain.PubKey { return k.held.PubKey() }

// Inspect returns what the sign state will allow once it is opened, and changes nothing.
func (k *Key) Inspect() (signer.Summary, error) {
	record, _, err := k.judge()
	return record, err
}

// judge is Inspect, and tells whether the record has yet to be made.
func (k *Key) judge() (record signer.Summary, isMissing bool, err error) {
	found := signer.Findings{Floor: k.floor.Height}
	record, err = signer.Inspect(k.files, k.dir.SignState(), k.PubKey(), k.chainID, found)
	_, notALink := os.Readlink(k.dir.SignState()) // as to a volume that is not mounted
	if isMissing = errors.Is(err, fs.ErrNotExist) && !k.dir.HasRun() && notALink != nil; isMissing {
		if found.Doubt = signing.Unrecorded; k.isNewHome {
			found.Doubt = signing.Untried
		}
		record = signer.Blank(found)
	} else if err != nil {
		return record, false, k.advise(err)
	}
	if marked := k.floor.Marked; marked > record.Signed && marked >= record.Lowest { // a later sign state than this one left it
		record.Floor, record.Signed, record.Lowest = marked, marked, marked+1
	}
	k.floor.Height = record.Floor // the record keeps one whose file is gone
	switch hasRun := k.floor.IsFenced || k.dir.KeyHasRun(k.PubKey().Address(), k.chainID); {
	case hasRun && record.IsBlank:
		record.Doubt = max(record.Doubt, signing.Lost)
	case hasRun && record.IsVersion1: // that run migrated it, so this is a backup
		record.Doubt = max(record.Doubt, signing.Copied)
	case record.Doubt == signing.Untried && (k.IsJoining || record.IsBlank && k.isRowcasts):
		record.Doubt = signing.Unrecorded
	}
	return record, isMissing, nil
}

// isUseless reports whether err is that of a record which only a new one can mend.
func isUseless(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, signer.ErrDamaged) || errors.Is(err, signer.ErrOtherKey)
}

func (k *Key) advise(err error) error {
	if !isUseless(err) {
		return err
	}
	if errors.Is(err, signer.ErrOtherKey) && k.dir.HasRemoteKey() {
		err = fmt.Errorf("%w; first see that %s has the right key", err, k.dir.RemoteKey())
	}
	return fmt.Errorf("%w; run `%s` and start the node, which then watches the chain before it signs", err, Command(k.dir, 0))
}

// Init gives a home that has never run its record, and keeps CometBFT's floor in it.
// It leaves a record that cannot be used for the start to refuse.
func (k *Key) Init() error {
	record, isMissing, err := k.judge()
	switch {
	case err != nil:
		return nil
	case k.floor.Height > 0:
		s, err := k.Open()
		if err != nil {
			return err
		}
		return errors.Join(s.Close(), k.dir.NoteRun(k.PubKey().Address(), k.chainID))
	case isMissing:
		return signer.CreateFor(k.files, k.dir.SignState(), k.PubKey(), record.Doubt)
	}
	return nil
}

// Open returns the key's signer, with whatever doubt the home gives cause for.
func (k *Key) Open() (*signer.Signer, error) {
	record, isMissing, err := k.judge()
	if err == nil && isMissing {
		err = signer.CreateFor(k.files, k.dir.SignState(), k.PubKey(), record.Doubt)
	}
	if err != nil {
		return nil, err
	}
	found := signer.Findings{Doubt: record.Doubt, Floor: record.Floor, IsShared: k.IsShared}
	return signer.OpenKnowing(k.files, k.dir.SignState(), cmp.Or(k.Remote, k.held), k.chainID, found)
}
