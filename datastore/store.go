// Package datastore keeps a node's blocks, state and results in one Pebble
// database.
//
// Each write is atomic, and all go through one log: a crash keeps those before
// the last Sync and, of the rest, only an unbroken run of the oldest. A write
// that the disk refuses, or a file that fails its checksum, fails the store: it
// changes no file from then on, and every write returns that cause until the
// store is opened again.
//
// Heights in keys are 16 hex digits, so old or new heights can be dropped by
// range:
//
//	/version, /genesis              the format version and the genesis hash
//	/state                          the latest state, without its validator sets
//	/blocks/<height>/<block hash>   a head, decided or not
//	/rows/<height>/<root>/<index>   a data row; parity and padding are not stored
//	/metas/<height>                 the summary of the decided block
//	/commits/<height>               its commit, with any vote extensions
//	/hashes/<block hash>            its height
//	/results/<height>               what the application made of it
//	/validators/<height>            the set, where it changed and at checkpoints
//	/params/<height>                the parameters, where they changed
//	/times/<height>                 the block's time, and the evidence horizon after it
//	/offences/<height>/<validator>  the height of the block that had evidence of it
//	  .../attack                    the same, for signing a forged header
//	/traces/<height>                what attacks are judged by, once the block is pruned
//	/x/_<name>/...                  a Namespace
package datastore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/namespace"

	"github.com/rowcast/rowcast/chain"
)

// A store keeps the first format, which older releases can open, until its chain
// turns on evidence of attacks. They could neither read that, nor prune so that
// it can still be judged.
const (
	firstFormat   = 1
	formatVersion = 2
)

// ErrNotFound is in the chain of every error about something the store lacks.
var ErrNotFound = errors.New("not found")

// ErrDamaged is in the chain of every error about files or records that no
// crash could have left as they are.
var ErrDamaged = errors.New("damaged")

// ErrOtherGenesis is in the chain of the error with which BindGenesis refuses.
var ErrOtherGenesis = errors.New("the stored data belongs to the genesis")

// Options configure Open. The zero value is usable.
type Options struct {
	FS     vfs.FS       // nil: the disk
	Logger *slog.Logger // nil: no logs
	// ReadOnly refuses all writes. A store that is not there is then ErrNotFound.
	ReadOnly bool
	// OnFailure, if set, hears once why the store has failed, which can happen in
	// the background. It must neither block nor use the store.
	OnFailure func(error)
}

// Store is a node's database. It is safe for concurrent use.
type Store struct {
	db database

	// These never promise what is not there: they grow after a write, and base
	// rises before a deletion.
	base, height atomic.Int64
	state        atomic.Pointer[chain.State] // nil until one is saved

	// turn orders the writers. Neither readers nor Sync take it.
	turn sync.Mutex
	// undecided mirrors the blocks saved above height, so that writes need no
	// reads. A height leaves it when it is decided.
	undecided map[int64][]Meta

	pruning pruning
}

// Open opens the store in dir, creating it if need be.
func Open(dir string, o Options) (*Store, error) {
	db, err := openDatabase(dir, o)
	if err != nil {
		return nil, fmt.Errorf("open datastore %s: %w", dir, err)
	}
	s := &Store{db: db, undecided: make(map[int64][]Meta), pruning: pruning{turn: make(chan struct{}, 1)}}
	for _, step := range []func() error{s.checkVersion, s.loadBlocks, s.loadState} {
		if err := step(); err != nil {
			_ = db.Close() // at worst it repeats err
			return nil, fmt.Errorf("open datastore %s: %w", dir, err)
		}
	}
	return s, nil
}

func (s *Store) checkVersion() error {
	stored, err := s.get(versionKey)
	if errors.Is(err, ErrNotFound) {
		return s.stampVersion()
	}
	if err != nil {
		return err
	}
	version, err := strconv.ParseUint(string(stored), 10, 32)
	switch {
	case err != nil:
		return damaged(versionKey, err)
	case version > formatVersion:
		return fmt.Errorf("it has format version %d, and this release reads only up to %d: use a newer release", version, formatVersion)
	}
	return nil
}

func (b *batch) raiseVersion() { b.put(versionKey, []byte(strconv.Itoa(formatVersion))) }

func (s *Store) stampVersion() error {
	it, err := s.db.DB.NewIter(nil)
	if err != nil {
		return err
	}
	used := it.First()
	if err := it.Close(); err != nil {
		return err
	}
	if used {
		return errors.New("it holds data but no format version, so it belongs to another program")
	}
	if err := s.putDurably(versionKey, []byte(strconv.Itoa(firstFormat))); !errors.Is(err, pebble.ErrReadOnly) {
		return err
	}
	return ErrNotFound
}

// BindGenesis ties a new store to the genesis with this hash, and fails if the
// store is tied to another.
func (s *Store) BindGenesis(hash chain.Hash) error {
	stored, err := s.get(genesisKey)
	switch {
	case errors.Is(err, ErrNotFound):
		return s.putDurably(genesisKey, hash[:])
	case err != nil:
		return fmt.Errorf("genesis hash: %w", err)
	case !bytes.Equal(stored, hash[:]):
		return fmt.Errorf("%w with hash %X, not to this one (%s): "+
			"restore the old genesis file, or, if this one is right, move data/store and data/wal away, keeping data/sign_state as it is; "+
			"a chain that begins anew also needs a new chain_id, or its validators will not sign", ErrOtherGenesis, stored, hash)
	}
	return nil
}

// Rebind ties a store that has no decided block to another genesis, in one durable
// write that drops all else, namespaces included. Nothing else may be using the store.
func (s *Store) Rebind(hash chain.Hash) error {
	if height := s.Height(); height > 0 {
		return fmt.Errorf("the genesis cannot change: the store has blocks up to height %d", height)
	}
	b := s.newBatch(0)
	b.deleteSpan(under("/"))
	b.put(versionKey, []byte(strconv.Itoa(firstFormat)))
	b.put(genesisKey, hash[:])
	if err := b.commit(); err != nil {
		return err
	}
	s.state.Store(nil)
	clear(s.undecided)
	return s.Sync()
}

func (s *Store) putDurably(key string, value []byte) error {
	b := s.newBatch(0)
	b.put(key, value)
	if err := b.commit(); err != nil {
		return err
	}
	return s.Sync()
}

// Namespace gives a built-in application or an index its own keys in the
// store's database. Its writes share the store's log, so after a crash they
// are never ahead of what the store wrote before them. Closing it does nothing.
func (s *Store) Namespace(name string) ds.Batching {
	return tenant{namespace.Wrap(s.db, ds.RawKey(namespaceKey(name)))}
}

// A tenant must not close the database that it shares.
type tenant struct{ ds.Batching }

func (tenant) Close() error { return nil }

// Sync makes every earlier write durable, those to namespaces included.
func (s *Store) Sync() error { return s.db.Sync(context.Background(), ds.Key{}) }

// Close makes every write durable, or returns why the store has failed, and
// releases the directory. The store's users, and those of its namespaces, must
// have stopped.
func (s *Store) Close() error { return s.db.Close() }
