package datastore

import (
	"context"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/namespace"
)

// Namespace gives a built-in application or an index its own keys in the
// store's database. Its writes share the store's log, so after a crash they
// are never ahead of what the store wrote before them. Closing it does nothing.
func (s *Store) Namespace(name string) ds.Batching {
	return tenant{namespace.Wrap(s.db, ds.RawKey(namespaceKey(name))), s.log}
}

// A tenant treats a failed write as the store does.
type tenant struct {
	ds.Batching
	log pebbleLog
}

func (tenant) Close() error { return nil }

func (t tenant) Put(ctx context.Context, key ds.Key, value []byte) error {
	defer t.log.exitOnPanic()
	return t.Batching.Put(ctx, key, value)
}

func (t tenant) Delete(ctx context.Context, key ds.Key) error {
	defer t.log.exitOnPanic()
	return t.Batching.Delete(ctx, key)
}

func (t tenant) Sync(ctx context.Context, prefix ds.Key) error {
	defer t.log.exitOnPanic()
	return t.Batching.Sync(ctx, prefix)
}

func (t tenant) Batch(ctx context.Context) (ds.Batch, error) {
	b, err := t.Batching.Batch(ctx)
	if err != nil {
		return nil, err
	}
	return tenantBatch{b, t.log}, nil
}

type tenantBatch struct {
	ds.Batch
	log pebbleLog
}

func (b tenantBatch) Commit(ctx context.Context) error {
	defer b.log.exitOnPanic()
	return b.Batch.Commit(ctx)
}
