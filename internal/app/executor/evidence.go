package executor

import "github.com/rowcast/rowcast/chain"

// EvidencePool keeps double votes until a block has them. Its errors are
// failures of the store.
type EvidencePool interface {
	Report(first, second *chain.Vote) error
	// Reap gives evidence that is valid in, and fits, the block after state.
	Reap(state chain.State) ([]*chain.Evidence, error)
}

// CheckEvidence says why the block after state may not have this evidence, if
// it may not. It is safe from any goroutine.
func (e *Executor) CheckEvidence(state chain.State, list []*chain.Evidence) (invalid, err error) {
	return e.checker.Check(state, list)
}

// ReportConflict takes two verified votes of one validator for one step.
func (e *Executor) ReportConflict(first, second *chain.Vote) error {
	return e.evidence.Report(first, second)
}

type noEvidence struct{}

func (noEvidence) Report(_, _ *chain.Vote) error               { return nil }
func (noEvidence) Reap(chain.State) ([]*chain.Evidence, error) { return nil, nil }
