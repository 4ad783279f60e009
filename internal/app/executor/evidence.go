package executor

import (
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
)

// EvidencePool keeps evidence until a block has it. Its errors are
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

// misbehavior is what the application is told of the evidence in the block at
// height. It hears of each offence once, though attacks may share culprits.
func (e *Executor) misbehavior(height int64, evidence []*chain.Evidence) (list []abci.Misbehavior, err error) {
	told := map[chain.Offence]bool{}
	for _, ev := range evidence {
		tell := func(kind abci.MisbehaviorType, address chain.Address, power int64) {
			list = append(list, abci.Misbehavior{
				Type: kind, Validator: abciValidator(address, power),
				Height: ev.Height(), Time: ev.Timestamp, TotalVotingPower: ev.TotalVotingPower,
			})
		}
		if ev.Attack == nil {
			tell(abci.MisbehaviorType_DUPLICATE_VOTE, ev.VoteA.ValidatorAddress, ev.ValidatorPower)
			continue
		}
		offences := ev.Offences()
		for i, culprit := range ev.Attack.Culprits {
			at, err := e.store.PunishedAt(offences[i])
			if err != nil {
				return nil, err
			}
			// In a replay the store already has this block's offences, and later ones.
			if !told[offences[i]] && (at == 0 || at >= height) {
				tell(abci.MisbehaviorType_LIGHT_CLIENT_ATTACK, culprit.Address, culprit.Power)
			}
			told[offences[i]] = true
		}
	}
	return list, nil
}

type noEvidence struct{}

func (noEvidence) Report(_, _ *chain.Vote) error               { return nil }
func (noEvidence) Reap(chain.State) ([]*chain.Evidence, error) { return nil, nil }
