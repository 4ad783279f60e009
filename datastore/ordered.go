package datastore

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// Ordered is a namespace with binary keys that are read by range, which
// go-datastore cannot do.
type Ordered struct {
	store  *Store
	prefix string
}

// Ordered opens the keys under name, which must not also be used as a Namespace.
// Like those of a Namespace, its writes are never ahead of the store's.
func (s *Store) Ordered(name string) *Ordered {
	return &Ordered{store: s, prefix: namespaceKey(name) + "/"}
}

// Scan visits the keys from start up to, but not including, end, in order, until
// visit returns false. What visit is given is valid only during the call.
func (o *Ordered) Scan(start, end []byte, visit func(key, value []byte) bool) error {
	if string(start) >= string(end) {
		return nil
	}
	it, err := o.store.iterate(span{o.prefix + string(start), o.prefix + string(end)})
	if err != nil {
		return err
	}
	for ok := it.First(); ok; ok = it.Next() {
		value, err := it.ValueAndErr()
		if err != nil {
			return errors.Join(err, it.Close())
		}
		if !visit(it.Key()[len(o.prefix):], value) {
			break
		}
	}
	return it.Close()
}

// Write makes all the changes that fill asks for, or none if it fails. A nil
// value deletes its key. Keys and values are copied at once.
func (o *Ordered) Write(fill func(set func(key, value []byte)) error) error {
	b := o.store.newBatch(0)
	full := []byte(o.prefix)
	err := fill(func(key, value []byte) {
		full = append(full[:len(o.prefix)], key...)
		switch {
		case b.err != nil:
		case value == nil:
			b.err = b.writes.Delete(full, pebble.NoSync)
		default:
			b.err = b.writes.Set(full, value, pebble.NoSync)
		}
	})
	b.err = errors.Join(b.err, err)
	return b.commit()
}
