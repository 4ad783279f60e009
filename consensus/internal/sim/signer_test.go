package sim

import (
	"context"
	"errors"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/replica"
	"github.com/rowcast/rowcast/consensus/internal/wal"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
	"github.com/rowcast/rowcast/protocols"
)

type watchedLog struct {
	*wal.Log
	isDirty, lacksProposal bool
	proposal               *chain.Proposal // the last one logged
}

// lacksCause reports whether a crash now could lose what has led to a signature. A prevote
// follows from its proposal alone, unless that has a proof of lock.
func (l *watchedLog) lacksCause(b ballot) bool {
	if p := l.proposal; b.kind != chain.Prevote || p == nil || p.Height != b.height || p.Round != b.round || p.POLRound >= 0 {
		return l.isDirty
	}
	return l.lacksProposal
}

func (l *watchedLog) Append(height int64, record []byte) {
	l.isDirty = true
	m, _ := protocols.Decode(record)
	if m, ok := m.(protocols.Proposal); ok {
		l.proposal, l.lacksProposal = m.Proposal, true
	}
	l.Log.Append(height, record)
}

func (l *watchedLog) Sync() error {
	l.isDirty, l.lacksProposal = false, false
	return l.Log.Sync()
}

func (n *node) openRecord() *signer.Signer {
	key := signer.Local(n.key(), n.w.genesis.ChainID)
	if n.remoteKey != nil {
		key = n.remoteKey
	}
	record, err := signer.OpenWith(n.disk, recordPath, key, n.w.genesis.ChainID)
	n.w.check(err)
	return record
}

func (p *process) openSigner() replica.Signer {
	p.record = p.n.openRecord()
	watched := watchedSigner{p.record, p.n}
	if !p.n.isHonest() {
		// Without the methods of signing.Record, it does not mind who else has its key.
		return struct{ replica.Signer }{watched}
	}
	return watched
}

// watchedSigner shows the judge all that is signed.
type watchedSigner struct {
	*signer.Signer
	n *node
}

// binds reports whether an honest node's request is on record, so that its key may sign it.
func (s watchedSigner) binds(err error) bool {
	var pending *signing.Pending
	return s.n.isHonest() && (err == nil || errors.As(err, &pending))
}

func (s watchedSigner) SignProposal(p *chain.Proposal) error {
	d := &s.n.dossier
	if d.asked = max(d.asked, p.Height); d.asked == p.Height && (d.proposed.height < p.Height || d.proposed.round < p.Round) {
		d.proposed = ballot{height: p.Height, step: step{p.Round, proposal}}
	}
	err := s.Signer.SignProposal(p)
	if s.binds(err) {
		s.n.w.judge.proposes(s.n, p)
	}
	return err
}

func (s watchedSigner) SignVote(v *chain.Vote, extend bool) error {
	return s.watch(v, s.Signer.SignVote(v, extend))
}

func (s watchedSigner) SignLock(v *chain.Vote, extend bool, polka []*chain.Vote) error {
	return s.watch(v, s.Signer.SignLock(v, extend, polka))
}

func (s watchedSigner) watch(v *chain.Vote, err error) error {
	w, n, standing := s.n.w, s.n, s.Standing()
	n.dossier.asked = max(n.dossier.asked, v.Height)
	switch {
	case s.binds(err):
		w.judge.votesFor(n, v)
	case n.dossier.proposed.height == v.Height && n.dossier.proposed.round > v.Round:
		// A sign state recalls no proposal, so a refusal is how the node learns of one.
	case s.IsRemote() && slices.ContainsFunc(s.Recall(v.Height), func(had chain.Vote) bool { return ballotOf(&had) == ballotOf(v) }):
		w.judge.tally["votes that a remote key has passed"]++
	case n.isHonest() && errors.Is(err, chain.ErrSignRefused) && standing.Doubt == signing.NoDoubt &&
		v.Height >= standing.Lowest && v.Height > n.dossier.forgotten:
		// A refusal is safe, but this one can only mean that the node has lost
		// track of what it did, and a lost vote can stop a chain.
		w.failf("%v asks for %v: %v", n, ballotOf(v), err)
	}
	var pending *signing.Pending
	if errors.As(err, &pending) {
		return &signing.Pending{Keep: pending.Keep, Ask: func(ctx context.Context) error { return s.release(v, pending.Ask(ctx)) }}
	}
	return s.release(v, err)
}

func (s watchedSigner) release(v *chain.Vote, err error) error {
	if w := s.n.w; err == nil {
		w.judge.voted(s.n, v)
		if w.onVote != nil {
			w.onVote(s.n, ballotOf(v))
		}
	}
	return err
}

func (s watchedSigner) Trust(from int64) error {
	s.n.w.tracef("%v ends doubt %d from height %d", s.n, s.Standing().Doubt, from)
	s.n.w.judge.trusts(s.Standing().Doubt)
	return s.Signer.Trust(from)
}

func (s watchedSigner) Witness(v *chain.Vote, isRecent bool) error {
	before, err := s.Standing().Doubt, s.Signer.Witness(v, isRecent)
	if after := s.Standing().Doubt; after != before {
		s.n.w.tracef("%v has doubt %d on seeing its %v", s.n, after, ballotOf(v))
		s.n.w.judge.doubts(s.n, v)
	}
	return err
}
