// Package kvstore is a persistent key-value application. A transaction is
// "key=value", split at the first "="; both parts are arbitrary bytes and the
// key is not empty.
//
// A blob transaction is accepted too. If its inner transaction is "key=value",
// that is executed; any other writes nothing.
//
// The app hash starts as 32 zero bytes. A block that writes something replaces
// it with the SHA-256 of the old hash and each write in order, as an eight-byte
// big-endian length and the transaction. It commits to the history of writes,
// and so offers no proofs for single keys.
//
// If the genesis has the app_state {"validator_updates": true}, the key "val" is
// special: "val=ed25519!BASE64KEY!POWER" gives a validator that power, and 0
// removes it. Anyone may send one, so it suits only networks for testing.
package kvstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/rowset"
)

const (
	codeBadTx     uint32 = 1
	codeBadHeight uint32 = 2
	codeBadUpdate uint32 = 3
)

// App is the application. It is safe for concurrent use, and queries never wait
// for a block.
type App struct {
	abci.BaseApplication
	store     ds.Batching
	committed atomic.Pointer[tip]
	finalized atomic.Pointer[block] // nil except between FinalizeBlock and Commit
}

// New returns the application in the state that store holds.
func New(store ds.Batching) (*App, error) {
	t, err := readTip(context.Background(), store)
	if err != nil {
		return nil, fmt.Errorf("kvstore: %w", err)
	}
	a := &App{store: store}
	a.committed.Store(&t)
	return a, nil
}

func parseTx(tx []byte) (write, error) {
	key, value, found := bytes.Cut(tx, []byte("="))
	switch {
	case !found:
		return write{}, errors.New(`a transaction must be key=value, and this one has no "="`)
	case len(key) == 0:
		return write{}, errors.New("a transaction must be key=value, and this one has an empty key")
	}
	return write{key, value}, nil
}

// innerTx returns the part of tx that is for the application, or false if tx
// only carries blobs.
func innerTx(tx []byte) ([]byte, bool) {
	blobTx, ok := rowset.ParseBlobTx(tx)
	if !ok {
		return tx, true
	}
	_, err := parseTx(blobTx.Tx)
	return blobTx.Tx, err == nil
}

// Info reports the committed height and app hash.
func (a *App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	t := *a.committed.Load()
	return &abci.ResponseInfo{Data: "kvstore", LastBlockHeight: t.height, LastBlockAppHash: t.hash[:]}, nil
}

// InitChain gives the app hash of the empty store. It writes nothing: until a
// block is committed, every start calls it again.
func (a *App) InitChain(_ context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	validators, err := genesisValidators(req)
	if err != nil {
		return nil, fmt.Errorf("kvstore: %w", err)
	}
	a.committed.Store(&tip{validators: validators})
	return &abci.ResponseInitChain{AppHash: make([]byte, sha256.Size)}, nil
}

// CheckTx admits every well-formed transaction.
func (a *App) CheckTx(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	tx, ok := innerTx(req.Tx)
	if !ok {
		return &abci.ResponseCheckTx{GasWanted: 1}, nil
	}
	w, err := parseTx(tx)
	if err == nil && a.committed.Load().isUpdate(w) {
		_, err = parseUpdate(w.value)
	}
	if err != nil {
		return &abci.ResponseCheckTx{Code: codeBadTx, Log: err.Error()}, nil
	}
	return &abci.ResponseCheckTx{GasWanted: 1}, nil
}

// FinalizeBlock works out the block's writes and keeps them for Commit.
func (a *App) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	last := a.committed.Load()
	b := &block{tip: tip{req.Height, last.hash, last.validators}, first: last.height == 0, writes: make([]write, 0, len(req.Txs))}
	results := make([]*abci.ExecTxResult, len(req.Txs))
	digest := sha256.New()
	digest.Write(b.hash[:])
	var length [8]byte
	for i, tx := range req.Txs {
		tx, ok := innerTx(tx)
		if !ok {
			results[i] = &abci.ExecTxResult{GasWanted: 1, GasUsed: 1}
			continue
		}
		w, err := parseTx(tx)
		if err != nil {
			results[i] = &abci.ExecTxResult{Code: codeBadTx, Log: err.Error()}
			continue
		}
		if !b.isUpdate(w) {
			b.writes = append(b.writes, w)
		} else if err := b.updateValidator(w.value); err != nil {
			results[i] = &abci.ExecTxResult{Code: codeBadUpdate, Log: err.Error()}
			continue
		}
		binary.BigEndian.PutUint64(length[:], uint64(len(tx)))
		digest.Write(length[:])
		digest.Write(tx)
		results[i] = &abci.ExecTxResult{GasWanted: 1, GasUsed: 1, Events: writeEvents(w)}
	}
	if len(b.writes)+len(b.updates) > 0 {
		b.hash = [sha256.Size]byte(digest.Sum(nil))
	}
	a.finalized.Store(b)
	return &abci.ResponseFinalizeBlock{TxResults: results, ValidatorUpdates: b.updates, AppHash: bytes.Clone(b.hash[:])}, nil
}

func writeEvents(w write) []abci.Event {
	return []abci.Event{{Type: "app", Attributes: []abci.EventAttribute{
		{Key: "creator", Value: "rowcast", Index: true},
		// Attributes are protobuf strings, which other decoders insist are UTF-8.
		{Key: "key", Value: strings.ToValidUTF8(string(w.key), "\uFFFD"), Index: true},
	}}}
}

// Commit stores the finalized block's writes, all or none. It does not sync:
// what a crash loses, the node replays.
func (a *App) Commit(ctx context.Context, _ *abci.RequestCommit) (*abci.ResponseCommit, error) {
	b := a.finalized.Swap(nil)
	if b == nil {
		return nil, errors.New("kvstore: Commit without FinalizeBlock")
	}
	if err := b.save(ctx, a.store); err != nil {
		return nil, fmt.Errorf("kvstore: write height %d: %w", b.height, err)
	}
	t := b.tip // a copy, so that the block's transactions can be freed
	a.committed.Store(&t)
	return &abci.ResponseCommit{}, nil
}

// Query gives the committed value of the key in req.Data, whatever the path.
// Old values are not kept, so an earlier height is answered only if the key has
// not been written since.
func (a *App) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	height := a.committed.Load().height
	e, found, err := read(ctx, a.store, entryKey(req.Data))
	if err != nil {
		return nil, fmt.Errorf("kvstore: %w", err)
	}
	// A Commit may have landed between the two reads.
	height = max(height, e.height)

	resp := &abci.ResponseQuery{Key: req.Data, Height: height}
	switch {
	case req.Height < 0 || req.Height > height:
		resp.Code, resp.Log = codeBadHeight, fmt.Sprintf("no state at height %d: the latest is %d", req.Height, height)
		return resp, nil
	case req.Height > 0 && req.Height < e.height:
		resp.Code, resp.Log = codeBadHeight, fmt.Sprintf("the key was written at height %d, and older values are not kept", e.height)
		return resp, nil
	case req.Height > 0:
		resp.Height = req.Height
	}
	resp.Log = "does not exist"
	if found {
		resp.Log, resp.Value = "exists", e.value
	}
	return resp, nil
}
