package custody

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// maxSetAside bounds the search for a name under which to keep an old record.
const maxSetAside = 1000

// Allowed is the outcome of Allow.
type Allowed struct {
	Silence   Silence // what still keeps the key from signing, if it is known
	SetAside  string  // where a record that could not be used now is
	IsRunning bool
}

// Allow takes the operator's word that the key runs nowhere else and, unless from is
// 0, that no node has a block of that height. A record that is missing, damaged or
// another key's gives way to one that doubts itself. The node may be running.
func Allow(ctx context.Context, dir home.Dir, from int64) (_ Allowed, err error) {
	if err := dir.Check(); err != nil {
		return Allowed{}, err
	}
	if !home.Exists(dir.ValidatorKey()) && !dir.HasRemoteKey() {
		return Allowed{}, fmt.Errorf("there is no key to sign with: %s is missing", dir.ValidatorKey())
	}
	genesis, err := dir.PeekGenesis(ctx, dir.Genesis())
	if err != nil {
		return Allowed{}, err
	}
	k, err := Read(dir, vfs.Default, genesis.ChainID)
	if err != nil {
		return Allowed{}, err
	}
	unlock, err := dir.Lock()
	if errors.Is(err, home.ErrInUse) {
		standing, err := k.allowRunning(ctx, from)
		return Allowed{Silence: k.Explain(standing, standing.Lowest), IsRunning: true}, err
	}
	if err != nil {
		return Allowed{}, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	return k.allowStopped(from, genesis.InitialHeight)
}

func (k *Key) allowStopped(from, initialHeight int64) (outcome Allowed, err error) {
	decided := k.storedHeight()
	if err := checkUndecided(from, decided); err != nil {
		return Allowed{}, err
	}
	if _, isMissing, err := k.judge(); isMissing || isUseless(err) {
		if outcome.SetAside, err = setAside(k.dir.SignState()); err != nil {
			return Allowed{}, err
		}
		if err := signer.CreateFor(k.files, k.dir.SignState(), k.PubKey(), signing.Lost); err != nil {
			return outcome, err
		}
	}
	s, err := k.Open()
	if err != nil {
		return outcome, err
	}
	err = errors.Join(s.Allow(from), s.Close())
	outcome.Silence = k.Explain(s.Standing(), max(initialHeight, decided+1))
	return outcome, err
}

// storedHeight is 0 if the store cannot tell: it only guards against a slip.
func (k *Key) storedHeight() int64 {
	store, err := datastore.Open(k.dir.Store(), datastore.Options{ReadOnly: true})
	if err != nil {
		return 0
	}
	defer store.Close()
	return store.Height()
}

func checkUndecided(from, decided int64) error {
	if from > 0 && from <= decided {
		return fmt.Errorf("%w from height %d: this node has blocks up to height %d", signer.ErrBelied, from, decided)
	}
	return nil
}

// setAside gives the file at path, if there is one, a name that nothing has.
func setAside(path string) (string, error) {
	for i := 1; i <= maxSetAside; i++ {
		aside := fmt.Sprintf("%s.old%d", path, i)
		if home.Exists(aside) {
			continue
		}
		if err := os.Rename(path, aside); errors.Is(err, fs.ErrNotExist) {
			return "", nil
		} else if err != nil {
			return "", err
		}
		return aside, nil
	}
	return "", fmt.Errorf("there are %d files named %s.old*; remove some", maxSetAside, path)
}
