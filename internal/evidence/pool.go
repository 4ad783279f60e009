package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
)

const (
	maxPending = 4096
	// maxPerValidator keeps a validator, who can sign offences of its own at
	// will, from crowding out those of others.
	maxPerValidator = 16
)

var errFull = errors.New("the evidence pool is full")

// Store is what a pool needs of a datastore.Store.
type Store interface {
	History
	State() (chain.State, error)
	Namespace(name string) ds.Batching
	Sync() error
}

// Pool keeps one double vote or attack for each offence that a block could still
// punish, in the store as well as in memory. It follows the store's state, so it
// need not be told of blocks or rollbacks. It is safe for concurrent use.
type Pool struct {
	check   Checker
	store   Store
	records ds.Datastore
	attacks *attackPool
	log     *slog.Logger
	grown   chan struct{} // has something to publish
	swept   atomic.Int64  // the last height after which settled offences were dropped

	mu      sync.Mutex
	pending []doubleVote // in order of arrival, so that none waits for ever
}

// NewPool returns the pool that store holds. logger may be nil.
func NewPool(store Store, verifier *chain.Verifier, logger *slog.Logger) (*Pool, error) {
	p := &Pool{
		check: Checker{store, verifier}, store: store, records: store.Namespace("evidence"),
		log: cmp.Or(logger, slog.New(slog.DiscardHandler)), grown: make(chan struct{}, 1),
	}
	p.attacks = &attackPool{check: p.check, records: store.Namespace("attacks"), log: p.log, grown: p.grown}
	if err := cmp.Or(p.load(), p.attacks.load()); err != nil {
		return nil, fmt.Errorf("load pending evidence: %w", err)
	}
	return p, nil
}

func readAll(records ds.Datastore) ([]query.Entry, error) {
	results, err := records.Query(context.Background(), query.Query{Orders: []query.Order{query.OrderByKey{}}})
	if err != nil {
		return nil, err
	}
	entries, err := results.Rest()
	return entries, errors.Join(err, results.Close())
}

func (p *Pool) load() error {
	records, err := readAll(p.records)
	if err != nil {
		return err
	}
	for _, record := range records {
		d, err := decode(record.Value)
		if err != nil {
			return fmt.Errorf("record %s is damaged: %w", record.Key, err)
		}
		// A rollback can leave votes whose signers are unknown again. Should those
		// turn out to be others, peers would take the votes for a forgery.
		if _, err := p.check.History.Voters(d.a.Height); errors.Is(err, datastore.ErrNotFound) {
			if err := p.drop(d, err); err != nil {
				return err
			}
			continue
		}
		p.pending = append(p.pending, d)
	}
	return nil
}

func recordKey(o chain.Offence) ds.Key {
	return ds.RawKey(fmt.Sprintf("/%016x/%x", o.Height, o.Validator[:]))
}

// Add takes evidence from a client, and returns once it is durable. Good
// evidence of an offence that is already pending or committed changes nothing.
func (p *Pool) Add(e *chain.Evidence) error {
	if err := e.Validate(); err != nil {
		return err
	}
	state, err := p.sweep()
	if err != nil {
		return err
	}
	if e.Attack != nil {
		err = p.attacks.add(state, e)
	} else if err = p.check.verify(state, e); err == nil {
		err = p.keep(doubleVote{e.VoteA, e.VoteB})
	}
	if err != nil && !errors.Is(err, errPunished) {
		return err
	}
	return p.store.Sync()
}

// Report takes two votes that consensus has found to conflict. An error is a
// failure of the store.
func (p *Pool) Report(first, second *chain.Vote) error {
	d, err := newDoubleVote(first, second)
	if err == nil {
		err = p.admit(d)
	}
	if errors.Is(err, errHistory) {
		return err
	}
	if err != nil && !errors.Is(err, errPunished) {
		p.log.Warn("not keeping a double vote", "validator", first.ValidatorAddress, "height", first.Height, "reason", err)
	}
	return nil
}

// admit takes votes of any height whose validators are known.
func (p *Pool) admit(d doubleVote) error {
	state, err := p.sweep()
	if err != nil {
		return err
	}
	if d.a.Height > state.Height()+1 {
		return errEarly
	}
	if err := p.check.open(state, d.offence()); err != nil {
		return err
	}
	if _, err := p.check.signed(d); err != nil {
		return err
	}
	return p.keep(d)
}

func (p *Pool) keep(d doubleVote) error {
	if isNew, err := p.insert(d); !isNew {
		return err
	}
	if err := p.records.Put(context.Background(), recordKey(d.offence()), d.encode()); err != nil {
		return unreadable(err)
	}
	p.log.Info("evidence is pending", "validator", d.a.ValidatorAddress, "height", d.a.Height)
	select {
	case p.grown <- struct{}{}:
	default:
	}
	return nil
}

func (p *Pool) insert(d doubleVote) (isNew bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var against int
	for _, held := range p.pending {
		if held.offence() == d.offence() {
			return false, nil
		}
		if held.a.ValidatorAddress == d.a.ValidatorAddress {
			against++
		}
	}
	switch {
	case against >= maxPerValidator:
		return false, fmt.Errorf("%w: %d offences of this validator are pending", errFull, against)
	case len(p.pending) >= maxPending:
		return false, fmt.Errorf("%w: %d offences are pending", errFull, len(p.pending))
	}
	p.pending = append(p.pending, d)
	return true, nil
}

func (p *Pool) find(o chain.Offence) (doubleVote, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.pending, func(d doubleVote) bool { return d.offence() == o }); i >= 0 {
		return p.pending[i], true
	}
	return doubleVote{}, false
}

func (p *Pool) snapshot() []doubleVote {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.pending)
}

// sweep drops the offences that are committed or too old, once a height, and
// gives the current state.
func (p *Pool) sweep() (chain.State, error) {
	state, err := p.store.State()
	if err != nil {
		return state, unreadable(err)
	}
	if p.swept.Swap(state.LastHeight) == state.LastHeight {
		return state, nil
	}
	for _, d := range p.snapshot() {
		if reason := p.check.open(state, d.offence()); reason != nil {
			if err := p.drop(d, reason); err != nil {
				return state, err
			}
		}
	}
	return state, p.attacks.sweep(state)
}

// drop keeps d, and returns the reason, if that is no verdict.
func (p *Pool) drop(d doubleVote, reason error) error {
	if errors.Is(reason, errHistory) {
		return reason
	}
	if !errors.Is(reason, errPunished) {
		p.log.Warn("dropping evidence that no block had", "validator", d.a.ValidatorAddress, "height", d.a.Height, "reason", reason)
	}
	p.mu.Lock()
	p.pending = slices.DeleteFunc(p.pending, func(held doubleVote) bool { return held == d })
	p.mu.Unlock()
	if err := p.records.Delete(context.Background(), recordKey(d.offence())); err != nil {
		return unreadable(err)
	}
	return nil
}

// Reap gives evidence for the block after state, which is the store's. Each
// piece is judged afresh, so that whatever the pool holds the block is valid.
func (p *Pool) Reap(state chain.State) ([]*chain.Evidence, error) {
	// Attacks go first: they need the most room, and one validator can make double votes at will.
	list, room, err := p.attacks.reap(state)
	if err != nil {
		return nil, err
	}
	for _, d := range p.snapshot() {
		e, err := p.check.form(state, d)
		if err == nil {
			err = p.check.unpunished(state, d.offence())
		}
		switch {
		case errors.Is(err, errEarly):
		case err != nil:
			if err := p.drop(d, err); err != nil {
				return nil, err
			}
		case e.Size() > room || len(list) == chain.MaxEvidence:
			return list, nil
		default:
			list, room = append(list, e), room-e.Size()
		}
	}
	return list, nil
}
