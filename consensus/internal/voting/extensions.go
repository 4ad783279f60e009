package voting

import (
	"crypto/sha256"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// An extended precommit counts once the application has vetted it. That is asked
// only about a vote that would count, and never after its height is executed:
// an application may refuse to hear of any height but its own.

type extensions struct {
	waiting  []*chain.Vote      // for an answer; one for each validator and round at most
	rejected map[extension]bool // spares asking again; forgotten when it grows large
	tooLate  []int32            // the validators whose entries in the last commit were never vetted

	waitHasBegun, waitIsOver bool
}

type extension struct {
	validator int32
	round     int32
	block     chain.Hash
	content   chain.Hash
}

func newExtensions() extensions { return extensions{rejected: map[extension]bool{}} }

func extensionOf(v *chain.Vote) extension {
	return extension{v.ValidatorIndex, v.Round, v.BlockID.Hash, sha256.Sum256(v.Extension)}
}

// WouldVet reports whether Vote would have the application asked about v.
func (m *Machine) WouldVet(v *chain.Vote) bool {
	decision := m.votes.decision
	isRival := func(w *chain.Vote) bool { return w.ValidatorIndex == v.ValidatorIndex && w.Round == v.Round }
	return m.needsVetting(v) && v.Height == m.Height() && v.Round <= m.round &&
		(!decision.Exists() || decision == Choice{v.Round, v.BlockID}) &&
		m.votes.wouldCount(v) && !slices.ContainsFunc(m.extensions.waiting, isRival) && !m.extensions.rejected[extensionOf(v)]
}

// IsVetting reports whether this very copy of a vote waits for the application.
func (m *Machine) IsVetting(v *chain.Vote) bool { return slices.Contains(m.extensions.waiting, v) }

// Vetted takes the application's answer to a Vet effect.
func (m *Machine) Vetted(v *chain.Vote, accepted bool) {
	e := &m.extensions
	i := slices.Index(e.waiting, v)
	if i < 0 {
		return
	}
	if e.waiting = slices.Delete(e.waiting, i, i+1); accepted {
		m.count(v)
	} else {
		if len(e.rejected) > 4*m.state.Validators.Len() {
			clear(e.rejected)
		}
		e.rejected[extensionOf(v)] = true
	}
	m.settle()
}

func (m *Machine) isExtended(t chain.VoteType, id chain.BlockID) bool {
	return t == chain.Precommit && !id.IsZero() && m.state.Params.ExtensionsEnabled(m.Height())
}

func (m *Machine) needsVetting(v *chain.Vote) bool {
	return len(v.ExtensionSignature) > 0 && !m.isOurs(v)
}

// admit takes a vote of a round that is open.
func (m *Machine) admit(v *chain.Vote) {
	switch {
	case !m.needsVetting(v):
		m.count(v)
	case m.WouldVet(v):
		if m.extensions.waiting = append(m.extensions.waiting, v); !m.finished {
			m.emit(Vet{v})
		}
	}
}

// lingers holds the decided block back on the next height's proposer, while
// precommits may yet come that its block should have.
func (m *Machine) lingers() bool {
	e := &m.extensions
	if !m.state.Params.ExtensionsEnabled(m.Height()) || m.state.NextValidators.Proposer().Address != m.address ||
		m.muted || e.waitIsOver || !m.SawDecision() || !m.expectsPrecommit() {
		return false
	}
	if !e.waitHasBegun {
		e.waitHasBegun = true
		m.setTimer(protocols.StepCommit, m.timeouts.linger())
	}
	return true
}

// expectsPrecommit leaves out validators that have been silent for a height, so
// that one which is down costs no time.
func (m *Machine) expectsPrecommit() bool {
	step := slot{m.votes.decision.Round, chain.Precommit}
	for i := range m.state.Validators.Len() {
		if i != m.self && !m.votes.has(step, i) && !m.wasRejected(i, step.round) && m.wasHeardLately(i) {
			return true
		}
	}
	return false
}

func (m *Machine) wasRejected(validator int, round int32) bool {
	for e := range m.extensions.rejected {
		if int(e.validator) == validator && e.round == round {
			return true
		}
	}
	return false
}

func (m *Machine) wasHeardLately(validator int) bool {
	isTheirs := func(v *chain.Vote) bool { return int(v.ValidatorIndex) == validator }
	if m.lastCommit == nil || m.votes.latest(validator) != nil || slices.ContainsFunc(m.extensions.waiting, isTheirs) {
		return true
	}
	before, wasValidator := m.state.LastValidators.IndexOf(m.state.Validators.At(validator).Address)
	return !wasValidator || m.lastCommit.Vote(before) != nil
}

// vettedLastCommit is the commit that both our block and the application get.
func (m *Machine) vettedLastCommit() *chain.Commit {
	commit := m.lastCommit.Commit()
	for _, i := range m.extensions.tooLate {
		commit.Signatures[i] = chain.CommitSig{Flag: chain.SigAbsent}
	}
	return commit
}
