package evidence

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	ds "github.com/ipfs/go-datastore"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/chain/pb"
)

// maxPendingAttacks is small, since each can take a mebibyte. To make even one
// takes a third of the power, and each has a culprit that those before it lack.
const maxPendingAttacks = 32

var (
	errTooLarge    = errors.New("no block has room for it")
	errAttacksFull = fmt.Errorf("%w: %d attacks are pending", errFull, maxPendingAttacks)
)

// pendingAttack is immutable.
type pendingAttack struct {
	*chain.Evidence
	message []byte
	key     ds.Key
}

func newPendingAttack(e *chain.Evidence) *pendingAttack {
	message, _ := proto.Marshal(e.ToProto()) // only a string can fail
	return &pendingAttack{e, message, ds.RawKey(fmt.Sprintf("/%016x/%x", e.Height(), sha256.Sum256(message)))}
}

func decodeAttack(data []byte) (*chain.Evidence, error) {
	var p pb.Evidence
	if err := proto.Unmarshal(data, &p); err != nil {
		return nil, err
	}
	e, err := chain.EvidenceFromProto(&p)
	if err == nil && e.Attack == nil {
		return nil, errors.New("it is no attack")
	}
	return e, err
}

// attackPool is the part of a Pool that keeps attacks. It keeps each as it came,
// so that a block has the bytes that were sent, but corrects culprits that the
// chain's growth has changed.
type attackPool struct {
	check   Checker
	records ds.Datastore
	log     *slog.Logger
	grown   chan struct{}

	mu      sync.Mutex
	pending []*pendingAttack // in order of arrival
	accused map[*pendingAttack]accusation
}

// accusation is what a pending attack proves by the chain's account, and not by its own.
type accusation struct {
	offences []chain.Offence
	// One that is early may turn out to be amnesia, and to prove none of them. So it
	// stands in only for attacks of its own round, which would do so too.
	isEarly bool
	round   int32
}

func (ch *charge) accusation() accusation {
	return accusation{ch.proof.Offences(), ch.isEarly, ch.forged.Commit.Round}
}

func (p *attackPool) load() error {
	p.accused = map[*pendingAttack]accusation{}
	records, err := readAll(p.records)
	if err != nil {
		return err
	}
	for _, record := range records {
		e, err := decodeAttack(record.Value)
		if err != nil {
			return fmt.Errorf("record %s is damaged: %w", record.Key, err)
		}
		a := &pendingAttack{e, record.Value, ds.RawKey(record.Key)}
		p.pending, p.accused[a] = append(p.pending, a), accusation{} // until the first sweep
	}
	return nil
}

// add takes a client's evidence, of which every claim must be right.
func (p *attackPool) add(state chain.State, claim *chain.Evidence) error {
	ch, err := p.check.accuse(state, claim.Attack)
	if err == nil {
		err = ch.checkClaims(claim)
	}
	if err == nil && !ch.isEarly {
		err = ch.checkCulprits(claim)
	}
	if err == nil {
		err = ch.checkSignatures()
	}
	if err != nil {
		return err
	}
	return p.keep(state, ch, claim)
}

// admit takes a peer's evidence. It checks no signature of an attack that adds
// nothing, since anyone can make endless variants of one.
func (p *attackPool) admit(state chain.State, claim *chain.Evidence) error {
	ch, err := p.check.accuse(state, claim.Attack)
	if err != nil {
		return err
	}
	if err := ch.checkClaims(claim); err != nil {
		return err
	}
	e := ch.amend(claim)
	if err := p.wants(state, ch, e); err != nil {
		return err
	}
	if err := ch.checkSignatures(); err != nil {
		return err
	}
	return p.keep(state, ch, e)
}

// wants gives errPunished if all of the charge is pending or committed.
func (p *attackPool) wants(state chain.State, ch *charge, e *chain.Evidence) error {
	p.mu.Lock()
	taken, count := offenceSet{}, len(p.pending)
	for _, held := range p.accused {
		if held.isEarly && (!ch.isEarly || held.round != ch.forged.Commit.Round) {
			continue
		}
		for _, o := range held.offences {
			taken[o] = true
		}
	}
	p.mu.Unlock()
	if err := p.check.anyUnpunished(state, ch.proof, taken); err != nil {
		return err
	}
	if count >= maxPendingAttacks {
		return errAttacksFull
	}
	return fits(state, e)
}

func attackRoom(state chain.State) int64 {
	return min(state.Params.EvidenceMaxBytes, chain.MaxAttackBytes)
}

func fits(state chain.State, e *chain.Evidence) error {
	if size := e.Size(); size > attackRoom(state) {
		return fmt.Errorf("%w: it has %d bytes, and by evidence.max_bytes the limit is %d", errTooLarge, size, attackRoom(state))
	}
	return nil
}

// keep takes evidence whose signatures are good. Two callers at once may both
// keep the same offences, which costs a place until a block has them.
func (p *attackPool) keep(state chain.State, ch *charge, e *chain.Evidence) error {
	if err := p.wants(state, ch, e); err != nil {
		return err
	}
	a := newPendingAttack(e)
	if err := p.insert(a, ch.accusation()); err != nil {
		return err
	}
	if err := p.records.Put(context.Background(), a.key, a.message); err != nil {
		return unreadable(err)
	}
	p.log.Warn("evidence of an attack on light clients is pending", "height", ch.forged.Height, "header", ch.forged.Commit.BlockID.Hash.String())
	select {
	case p.grown <- struct{}{}:
	default:
	}
	return nil
}

func (p *attackPool) insert(a *pendingAttack, accused accusation) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.pending) >= maxPendingAttacks {
		return errAttacksFull
	}
	p.pending, p.accused[a] = append(p.pending, a), accused
	return nil
}

func (p *attackPool) snapshot() []*pendingAttack {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.pending)
}

// review judges a again, but for its signatures, and drops it unless a block could
// still have it. It gives nil unless that is the block after state.
func (p *attackPool) review(state chain.State, a *pendingAttack) (*chain.Evidence, error) {
	ch, err := p.check.accuse(state, a.Attack)
	if errors.Is(err, errEarly) { // after a rollback
		return nil, nil
	}
	if err != nil {
		return nil, p.drop(a, err)
	}
	e := ch.amend(a.Evidence)
	if err = p.check.anyUnpunished(state, ch.proof, nil); err == nil {
		err = fits(state, e)
	}
	if err != nil {
		return nil, p.drop(a, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, isHeld := p.accused[a]; isHeld {
		p.accused[a] = ch.accusation()
	}
	if ch.isEarly {
		return nil, nil
	}
	return e, nil
}

func (p *attackPool) sweep(state chain.State) error {
	for _, a := range p.snapshot() {
		if _, err := p.review(state, a); err != nil {
			return err
		}
	}
	return nil
}

// drop keeps a, and returns the reason, if that is no verdict.
func (p *attackPool) drop(a *pendingAttack, reason error) error {
	if errors.Is(reason, errHistory) {
		return reason
	}
	if !errors.Is(reason, errPunished) {
		p.log.Warn("dropping evidence of an attack that no block had", "height", a.Offence().Height, "reason", reason)
	}
	p.mu.Lock()
	p.pending = slices.DeleteFunc(p.pending, func(held *pendingAttack) bool { return held == a })
	delete(p.accused, a)
	p.mu.Unlock()
	if err := p.records.Delete(context.Background(), a.key); err != nil {
		return unreadable(err)
	}
	return nil
}

// reap gives attacks for the block after state, and the room for evidence that is left.
func (p *attackPool) reap(state chain.State) (list []*chain.Evidence, room int64, err error) {
	var size int64
	inBlock := offenceSet{}
	for _, a := range p.snapshot() {
		e, err := p.review(state, a)
		if err != nil {
			return nil, 0, err
		}
		if e == nil || size+e.Size() > attackRoom(state) {
			continue
		}
		// As every other node will, so that whatever the pool holds the block is valid.
		switch err := p.check.verifyAttack(state, e, inBlock); {
		case err == nil:
			list, size = append(list, e), size+e.Size()
		case errors.Is(err, errPunished): // by this block, which may not be decided
		default:
			if err := p.drop(a, err); err != nil {
				return nil, 0, err
			}
		}
	}
	return list, state.Params.EvidenceMaxBytes - size, nil
}
