// Package home knows the files of a node's home directory:
//
//	config/config.toml              settings, Rowcast's or CometBFT's; the latter can move some of these files
//	config/rowcast.toml             Rowcast's settings, which beat those
//	config/genesis.json             the chain, in CometBFT's format
//	config/node_key.json            the identity on the network, in CometBFT's format
//	config/priv_validator_key.json  the key that signs votes, in CometBFT's format
//	config/signer_public_key.txt    the public half of that key, if a remote signer has it instead
//	config/has_run.json             the keys that have been started here, and on which chains
//	data/store/                     blocks, state and the built-in application
//	data/wal/                       the consensus log
//	data/sign_state                 what the validator last signed
//	data/priv_validator_state.json  CometBFT's sign state, if that may run here too
//	data/allow_signing.*            the operator's request to a running node, and its answer
//	data/genesis_note               the hash of a large genesis, so that it is worked out once
//	data/peers                      known peers, through which to rejoin
//	data/lock                       held by the one process that may write here
//	data/addresses                  where the running node listens
//
// The wing holds whatever reads, writes or judges those files:
//
//	settings  the two files of settings, and the variables and flags that beat them
//	addrs     the multiaddrs in it, and those at which the node can be dialled
//	custody   how far a validator's sign state can be trusted
//	audit     checks a stopped node's data
//	textfile  text as editors and shells save it
//	spelling  what a misspelt name was meant to be
package home

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/rowcast/rowcast/internal/durable"
)

// Dir is a home.
type Dir struct {
	path    string
	moved   Moved
	isComet bool
}

// Moved holds the paths that CometBFT's settings can change. Each is absolute,
// relative to the home, or empty for the usual place.
type Moved struct {
	Genesis, NodeKey, ValidatorKey, CometState, AddrBook string
	Databases                                            string // the directory that holds the store
}

// At returns the home in a directory, with every file in its usual place.
func At(path string) Dir { return Dir{path: path} }

// OfComet returns d as a home whose config.toml is CometBFT's.
func (d Dir) OfComet(moved Moved) Dir { return Dir{d.path, moved, true} }

// IsComet reports whether config.toml is CometBFT's.
func (d Dir) IsComet() bool { return d.isComet }

// String is the path of the directory.
func (d Dir) String() string { return d.path }

// Resolve takes a path that is not absolute as relative to the home.
func (d Dir) Resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(d.path, path)
}

func (d Dir) config(name string) string { return filepath.Join(d.path, "config", name) }
func (d Dir) data(name string) string   { return filepath.Join(d.path, "data", name) }

// Config is the path of the settings.
func (d Dir) Config() string { return d.config("config.toml") }

// OwnConfig is the path of the settings that beat those, and are always Rowcast's.
func (d Dir) OwnConfig() string { return d.config("rowcast.toml") }

// AddrBook is the path of the peers that CometBFT knew, or "" in a home that is not CometBFT's.
func (d Dir) AddrBook() string {
	if !d.isComet {
		return ""
	}
	return d.Resolve(cmp.Or(d.moved.AddrBook, "config/addrbook.json"))
}

// Genesis is the path of the genesis.
func (d Dir) Genesis() string { return d.Resolve(cmp.Or(d.moved.Genesis, "config/genesis.json")) }

// NodeKey is the path of the node's identity.
func (d Dir) NodeKey() string { return d.Resolve(cmp.Or(d.moved.NodeKey, "config/node_key.json")) }

// ValidatorKey is the path of the key that signs votes.
func (d Dir) ValidatorKey() string {
	return d.Resolve(cmp.Or(d.moved.ValidatorKey, "config/priv_validator_key.json"))
}

// CometState is the path of CometBFT's record of what that key has signed.
func (d Dir) CometState() string {
	return d.Resolve(cmp.Or(d.moved.CometState, "data/"+cometStateName))
}

// Store is the path of the database.
func (d Dir) Store() string {
	return d.Resolve(filepath.Join(cmp.Or(d.moved.Databases, "data"), "store"))
}

// Log is the path of the consensus log.
func (d Dir) Log() string { return d.data("wal") }

// SignState is the path of the signer's record.
func (d Dir) SignState() string { return d.data("sign_state") }

// SignRequest is the path of the operator's request to a running node.
func (d Dir) SignRequest() string { return d.data("allow_signing.request") }

// SignAnswer is the path of the node's answer to that.
func (d Dir) SignAnswer() string { return d.data("allow_signing.answer") }

// Peers is the path of the known peers.
func (d Dir) Peers() string { return d.data("peers") }

// Check fails, with advice, unless d has a genesis.
func (d Dir) Check() error {
	if d.path == "" {
		return errors.New("no home directory is given")
	}
	_, err := os.Stat(d.Genesis())
	switch {
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case d.Genesis() != d.config("genesis.json"):
		return fmt.Errorf("%s does not exist; genesis_file in %s names it", d.Genesis(), d.Config())
	case Exists(d.path):
		return fmt.Errorf("%s is not a node's home: it has no config/genesis.json; make one with `rowcast init --home %[1]s`", d)
	default:
		return fmt.Errorf("home %s does not exist; make it with `rowcast init --home %[1]s`", d)
	}
}

// HasRun is false only if the store and the log are known to be absent or empty.
func (d Dir) HasRun() bool {
	for _, path := range []string{d.Store(), d.Log()} {
		if entries, err := os.ReadDir(path); len(entries) > 0 || err != nil && Exists(path) {
			return true
		}
	}
	return false
}

// Exists is false only if path is known to be absent, so that an unreadable
// file, or a link to a volume that is not mounted, is never replaced.
func Exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// Create durably writes a new file, whole or not at all. The caller holds the
// home's lock.
func Create(path string, content []byte, mode fs.FileMode) error {
	if Exists(path) {
		return fmt.Errorf("%s already exists", path)
	}
	return durable.WriteFile(path, content, mode)
}
