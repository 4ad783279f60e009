package kvstore

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/chain/pb"
)

// Every record is the height that wrote it, then its value.
const heightSize = 8

// Longer keys are stored under their hash, to keep the database's index small.
const maxPlainKey = 64

var (
	tipKey        = ds.NewKey("tip")
	validatorsKey = ds.NewKey("validators")
)

// tip is where the application stands after a block.
type tip struct {
	height int64
	hash   [sha256.Size]byte
	// validators has every update so far. It is nil on a chain that takes none.
	validators *chain.ValidatorSet
}

type write struct{ key, value []byte }

type block struct {
	tip
	first   bool // of the chain
	writes  []write
	updates []abci.ValidatorUpdate
}

type entry struct {
	height int64
	value  []byte
}

// entryKey encodes key, since a datastore reads "/" and ".." as a path does.
func entryKey(key []byte) ds.Key {
	if len(key) > maxPlainKey {
		sum := sha256.Sum256(key)
		return ds.RawKey("/h" + hex.EncodeToString(sum[:]))
	}
	return ds.RawKey("/k" + hex.EncodeToString(key))
}

func (b *block) save(ctx context.Context, store ds.Batching) error {
	batch, err := store.Batch(ctx)
	if err != nil {
		return err
	}
	put := func(key ds.Key, value []byte) error {
		record := binary.BigEndian.AppendUint64(make([]byte, 0, heightSize+len(value)), uint64(b.height))
		return batch.Put(ctx, key, append(record, value...))
	}
	for _, w := range b.writes {
		if err := put(entryKey(w.key), w.value); err != nil {
			return err
		}
	}
	if b.validators != nil && (b.first || len(b.updates) > 0) {
		record, err := proto.Marshal(b.validators.ToProto())
		if err != nil {
			return err
		}
		if err := put(validatorsKey, record); err != nil {
			return err
		}
	}
	if err := put(tipKey, b.hash[:]); err != nil {
		return err
	}
	return batch.Commit(ctx)
}

func readTip(ctx context.Context, store ds.Read) (tip, error) {
	e, found, err := read(ctx, store, tipKey)
	if err != nil || !found {
		return tip{}, err
	}
	if len(e.value) != sha256.Size {
		return tip{}, fmt.Errorf("record %s is damaged", tipKey)
	}
	validators, err := readValidators(ctx, store)
	return tip{e.height, [sha256.Size]byte(e.value), validators}, err
}

func readValidators(ctx context.Context, store ds.Read) (*chain.ValidatorSet, error) {
	e, found, err := read(ctx, store, validatorsKey)
	if err != nil || !found {
		return nil, err
	}
	var p pb.ValidatorSet
	if err := proto.Unmarshal(e.value, &p); err != nil {
		return nil, fmt.Errorf("record %s is damaged: %w", validatorsKey, err)
	}
	return chain.ValidatorSetFromProto(&p)
}

func read(ctx context.Context, store ds.Read, key ds.Key) (e entry, found bool, err error) {
	record, err := store.Get(ctx, key)
	switch {
	case errors.Is(err, ds.ErrNotFound):
		return entry{}, false, nil
	case err != nil:
		return entry{}, false, fmt.Errorf("read record %s: %w", key, err)
	case len(record) < heightSize:
		return entry{}, false, fmt.Errorf("record %s is damaged", key)
	}
	return entry{int64(binary.BigEndian.Uint64(record)), record[heightSize:]}, true, nil
}
