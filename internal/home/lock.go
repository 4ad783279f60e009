package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/gofrs/flock"

	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home/textfile"
)

const maxAddrsSize = 1 << 20

// ErrInUse marks a home whose lock another process holds.
var ErrInUse = errors.New("in use by another node")

// Lock claims the home, creating it if need be, until unlock is called or the
// process ends.
func (d Dir) Lock() (unlock func() error, err error) {
	if d.path == "" { // or it would claim the working directory
		return nil, d.Check()
	}
	if err := os.MkdirAll(d.data(""), 0o700); err != nil {
		return nil, fmt.Errorf("home %s: %w", d, err)
	}
	return d.lock(d.data("lock"))
}

func (d Dir) lock(path string) (unlock func() error, err error) {
	lock := flock.New(path)
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("lock home %s: %w", d, err)
	case !locked:
		return nil, fmt.Errorf("home %s is %w; stop that one, or use another home", d, ErrInUse)
	}
	return lock.Unlock, nil
}

// PublishAddrs tells other processes where the node listens, until withdraw is
// called. The file counts only while it is locked, so one left by a crash
// misleads nobody. Its lock is not the home's, or a reader could keep a node
// from starting.
func (d Dir) PublishAddrs(addrs []string) (withdraw func() error, err error) {
	path := d.data("addresses")
	var unlock func() error
	err = durable.WritePrepared(path, []byte(strings.Join(addrs, "\n")+"\n"), 0o600, func(draft string) (err error) {
		unlock, err = d.lock(draft) // before a reader can find it, and hold it
		return err
	})
	if err != nil {
		if unlock != nil {
			err = errors.Join(err, unlock())
		}
		return nil, err
	}
	return func() error { return errors.Join(os.RemoveAll(path), unlock()) }, nil
}

// PublishedAddrs returns the addresses of the node that runs in d, if one does.
func (d Dir) PublishedAddrs() (addrs []string, running bool, err error) {
	path := d.data("addresses")
	probe := flock.New(path, flock.SetFlag(os.O_RDONLY))
	abandoned, err := probe.TryRLock()
	if abandoned {
		return nil, false, probe.Unlock()
	}
	var text []byte
	if err == nil {
		text, err = textfile.Read(path, maxAddrsSize)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	return strings.Fields(string(text)), err == nil, err
}
