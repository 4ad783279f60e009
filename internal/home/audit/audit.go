// Package audit checks the data of a stopped node, and changes none of it.
package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/protocols"
)

// Options configure Home. The zero value is usable.
type Options struct {
	FS       vfs.FS                         // of the store, the log and the sign state; nil for the disk
	Progress func(height, base, last int64) // hears of each height that has passed
}

// Report is what was found. A crash leaves nothing that counts as a fault.
type Report struct {
	Base, Height int64 // the decided blocks that the store has; 0 if none
	Executed     int64 // the height of its state
	Txs          int64 // in the blocks that passed
	LogRecords   int   // for the height after Height
	Validator    bool  // the home has a validator's key
	SignedHeight int64 // according to the sign state

	// Each of these is nil, or says what is wrong and what to do.
	Store, Log, SignState error
	// Warnings are of things that the node would start with.
	Warnings []string
}

// Err joins the report's faults.
func (r Report) Err() error { return errors.Join(r.Store, r.Log, r.SignState) }

// BadHeight is the first height at which a store is wrong.
type BadHeight struct {
	Height int64
	Cause  error
}

func (e BadHeight) Error() string { return fmt.Sprintf("height %d is bad: %v", e.Height, e.Cause) }
func (e BadHeight) Unwrap() error { return e.Cause }

// Repair says what to do about a damaged store.
func Repair(dir home.Dir) string {
	return fmt.Sprintf("check the disk, then replace %s with a backup, or move it away to sync from peers; keep %s as it is",
		dir.Store(), dir.SignState())
}

// Home checks a home, and holds its lock meanwhile. An error means that it could not.
func Home(ctx context.Context, dir home.Dir, o Options) (_ Report, err error) {
	if err := dir.Check(); err != nil {
		return Report{}, err
	}
	unlock, err := dir.Lock()
	if err != nil {
		return Report{}, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	a := &auditor{dir: dir, files: cmp.Or(o.FS, vfs.Default), progress: o.Progress}
	if a.genesis, _, err = home.ReadGenesis(dir.Genesis()); err != nil {
		return Report{}, err
	}
	if a.key, a.report.Validator, err = dir.ValidatorPubKey(); err != nil {
		return Report{}, err
	}
	a.verifier = chain.NewVerifier(a.genesis.ChainID)

	a.report.Store = a.checkStore(ctx)
	if ctx.Err() != nil {
		return Report{}, context.Cause(ctx)
	}
	a.report.Log = a.checkLog()
	a.report.SignState = a.checkSignState()
	return a.report, nil
}

type auditor struct {
	dir      home.Dir
	files    vfs.FS
	progress func(height, base, last int64)
	genesis  *chain.Genesis
	verifier *chain.Verifier
	key      chain.PubKey

	state    chain.State // as the store has it; zero if it has none
	signedAt int64       // the last height whose commit has this validator's vote
	report   Report
}

func (a *auditor) warn(format string, args ...any) {
	a.report.Warnings = append(a.report.Warnings, fmt.Sprintf(format, args...))
}

func (a *auditor) checkStore(ctx context.Context) error {
	store, err := datastore.Open(a.dir.Store(), datastore.Options{FS: a.files, ReadOnly: true})
	if err == nil {
		defer store.Close() // nothing was written, and it would only repeat the damage
		err = a.checkRecords(ctx, store)
	} else if errors.Is(err, datastore.ErrNotFound) && !errors.Is(err, datastore.ErrDamaged) {
		return nil
	}
	_, bad := errors.AsType[BadHeight](err)
	if bad || errors.Is(err, datastore.ErrDamaged) {
		return fmt.Errorf("%w; %s", err, Repair(a.dir))
	}
	return err
}

func (a *auditor) checkRecords(ctx context.Context, store *datastore.Store) (err error) {
	a.report.Base, a.report.Height = store.Base(), store.Height()
	if a.state, err = store.State(); err != nil {
		if store.Height() > 0 {
			return fmt.Errorf("the store is %w: it has blocks but no state", datastore.ErrDamaged)
		}
		return store.Scrub(ctx)
	}
	a.report.Executed = a.state.LastHeight
	// The genesis is bound before any state is saved, so this only compares.
	err = store.BindGenesis(a.genesis.Hash())
	if errors.Is(err, datastore.ErrOtherGenesis) && store.Height() == 0 {
		a.warn("the genesis has changed before the first block, so the next start begins afresh")
		return nil
	}
	if err != nil {
		return err
	}
	if err := a.walk(ctx, store); err != nil {
		return err
	}
	return store.Scrub(ctx)
}

// checkLog reads the log as a start would.
func (a *auditor) checkLog() error {
	height := max(a.genesis.InitialHeight, a.report.Height+1)
	records, err := consensus.ReadLog(a.files, a.dir.Log(), height)
	if err != nil {
		return err
	}
	for i, record := range records {
		message, err := protocols.Decode(record)
		if m, ok := message.(protocols.Vote); ok && a.state.Validators != nil && a.state.Height() == height {
			err = a.verifier.Vote(m.Vote, a.state.Validators, a.state.Params.ExtensionsEnabled(height))
		}
		if err != nil {
			return fmt.Errorf("record %d of the consensus log is not of this chain: %w; move %s away", i, err, a.dir.Log())
		}
	}
	a.report.LogRecords = len(records)
	return nil
}

func (a *auditor) checkSignState() error {
	if !a.report.Validator {
		return nil
	}
	key, err := custody.Read(a.dir, a.files, a.genesis.ChainID)
	if err != nil {
		return err
	}
	record, err := key.Inspect()
	if err != nil {
		return err
	}
	a.report.SignedHeight = record.Signed
	if record.Signed < a.signedAt && record.Lowest <= a.signedAt {
		a.warn("the chain has this validator's vote at height %d, but the sign state ends at height %d: "+
			"it is an old copy, or the key runs elsewhere", a.signedAt, record.Signed)
	}
	next := max(a.genesis.InitialHeight, a.report.Height+1)
	if a.report.Store != nil {
		next = max(next, record.Lowest) // the store's height means nothing
	}
	if silence := key.Explain(record.Standing, next); silence.Reason != "" {
		a.warn("%s", silence)
	}
	return nil
}
