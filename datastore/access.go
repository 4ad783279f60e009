package datastore

import (
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	ds "github.com/ipfs/go-datastore"
	"google.golang.org/protobuf/proto"
)

// go-datastore has no seek, no range delete and no way to size a batch, so
// those go to Pebble directly.

func (s *Store) get(key string) ([]byte, error) {
	value, err := s.db.Get(context.Background(), ds.RawKey(key))
	if errors.Is(err, ds.ErrNotFound) {
		return nil, ErrNotFound
	}
	return value, err
}

// load reads the record at key into msg, and converts it.
func load[M proto.Message, T any](s *Store, key string, msg M, convert func(M) (T, error)) (v T, err error) {
	value, err := s.get(key)
	if err != nil {
		return v, err
	}
	if err = proto.Unmarshal(value, msg); err == nil {
		v, err = convert(msg)
	}
	if err != nil {
		return v, damaged(key, err)
	}
	return v, nil
}

func (s *Store) iterate(keys span) (iterator, error) {
	it, err := s.db.DB.NewIter(&pebble.IterOptions{LowerBound: []byte(keys.start), UpperBound: []byte(keys.end)})
	return iterator{it, s.db}, s.db.afterRead(err)
}

// heights gives the first and last heights that keys holds in t, or zeros.
func (s *Store) heights(t table, keys span) (lowest, highest int64, err error) {
	it, err := s.iterate(keys)
	if err != nil {
		return 0, 0, err
	}
	if it.First() {
		lowest, err = t.heightOf(it.Key())
	}
	if err == nil && it.Valid() && it.Last() {
		highest, err = t.heightOf(it.Key())
	}
	return lowest, highest, errors.Join(err, it.Close())
}

// inForce gives the last height up to this one that has a key in t, or 0.
func (s *Store) inForce(t table, height int64) (stored int64, err error) {
	it, err := s.iterate(t.through(height))
	if err != nil {
		return 0, err
	}
	if it.Last() {
		stored, err = t.heightOf(it.Key())
	}
	return stored, errors.Join(err, it.Close())
}

// A batch is one atomic write. It keeps its first error for commit.
type batch struct {
	db     database
	writes *pebble.Batch
	err    error
}

// keptBatchBytes lets the next block reuse the buffer of a full square of width 128.
const keptBatchBytes = 8 << 20

// newBatch makes room for about size bytes, so that rows are copied once.
func (s *Store) newBatch(size int) *batch {
	return &batch{db: s.db, writes: s.db.DB.NewBatchWithSize(size, pebble.WithMaxRetainedSizeBytes(keptBatchBytes))}
}

func (b *batch) put(key string, value []byte) {
	if b.err == nil {
		b.err = b.writes.Set([]byte(key), value, nil)
	}
}

func (b *batch) putProto(key string, msg proto.Message) {
	var value []byte
	if b.err == nil {
		value, b.err = proto.Marshal(msg)
	}
	b.put(key, value)
}

func (b *batch) delete(key string) {
	if b.err == nil {
		b.err = b.writes.Delete([]byte(key), nil)
	}
}

func (b *batch) deleteSpan(keys span) {
	if b.err == nil {
		b.err = b.writes.DeleteRange([]byte(keys.start), []byte(keys.end), nil)
	}
}

// commit makes the writes visible and queues them for the log. It does not
// wait for the disk.
func (b *batch) commit() error {
	if b.err == nil {
		b.err = b.db.write(func() error { return b.writes.Commit(pebble.NoSync) })
	}
	return errors.Join(b.err, b.writes.Close())
}
