package datastore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	ds "github.com/ipfs/go-datastore"
	pebbleds "github.com/ipfs/go-ds-pebble"
)

// database is Pebble, with reads and writes that report the disk's failures.
type database struct {
	*pebbleds.Datastore
	disk *disk
}

func openDatabase(dir string, o Options) (database, error) {
	files := newDisk(cmp.Or(o.FS, vfs.Default), o.OnFailure)
	if err := checkManifest(files, dir, o.ReadOnly); err != nil {
		return database{}, err
	}
	options := pebbleOptions(files, pebbleLog{cmp.Or(o.Logger, slog.New(slog.DiscardHandler))})
	options.ReadOnly = o.ReadOnly
	opened, err := pebbleds.NewDatastore(dir, pebbleds.WithPebbleOpts(options))
	if err != nil {
		// The wrapper's own words add nothing to Pebble's.
		return database{}, cmp.Or(files.failure(), markUnreadable(cmp.Or(errors.Unwrap(err), err)))
	}
	db := database{opened, files}
	if files.fail(db.checkBlobFilesExist(dir)); files.failure() != nil {
		return database{}, db.Close()
	}
	return db, nil
}

// Get differs from the wrapper's in closing with care: that is where Pebble tells
// of a value that it could not read from a blob file, and gave as empty.
func (db database) Get(_ context.Context, key ds.Key) ([]byte, error) {
	value, closer, err := db.DB.Get(key.Bytes())
	if err == nil {
		value = bytes.Clone(value)
		err = closer.Close()
	}
	switch {
	case errors.Is(err, pebble.ErrNotFound):
		return nil, ds.ErrNotFound
	case err != nil:
		return nil, db.afterRead(err)
	}
	return value, nil
}

func (db database) GetSize(ctx context.Context, key ds.Key) (int, error) {
	value, err := db.Get(ctx, key)
	if err != nil {
		return -1, err
	}
	return len(value), nil
}

// write refuses to begin once the disk has failed, and takes back its success if
// the disk fails meanwhile.
func (db database) write(do func() error) error {
	if err := db.disk.failure(); err != nil {
		return err
	}
	err := do()
	return cmp.Or(db.disk.failure(), err)
}

func (db database) Put(ctx context.Context, key ds.Key, value []byte) error {
	return db.write(func() error { return db.Datastore.Put(ctx, key, value) })
}

func (db database) Delete(ctx context.Context, key ds.Key) error {
	return db.write(func() error { return db.Datastore.Delete(ctx, key) })
}

func (db database) Sync(ctx context.Context, prefix ds.Key) error {
	return db.write(func() error { return db.Datastore.Sync(ctx, prefix) })
}

func (db database) Batch(ctx context.Context) (ds.Batch, error) {
	b, err := db.Datastore.Batch(ctx)
	return databaseBatch{b, db}, err
}

// compact gives up when the disk fails, since its turn may then never come.
func (db database) compact(ctx context.Context, keys span) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(db.disk.working, cancel)()
	return db.write(func() error { return db.DB.Compact(ctx, []byte(keys.start), []byte(keys.end), false) })
}

func (db database) Close() error {
	err := db.Datastore.Close()
	return cmp.Or(db.disk.failure(), err)
}

type databaseBatch struct {
	ds.Batch
	db database
}

func (b databaseBatch) Commit(ctx context.Context) error {
	return b.db.write(func() error { return b.Batch.Commit(ctx) })
}
