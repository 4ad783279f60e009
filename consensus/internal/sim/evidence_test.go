package sim

import (
	"slices"
	"time"

	ds "github.com/ipfs/go-datastore"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/evidence"
)

// The nodes have the real pool, but no gossip for it: a double vote is
// committed when a node that saw it proposes. No run is long enough for one to expire.

func (s *store) State() (chain.State, error)               { return s.state, nil }
func (s *store) Namespace(string) ds.Batching              { return ds.NewMapDatastore() }
func (s *store) Horizon(int64) (chain.Horizon, error)      { return chain.Horizon{}, nil }
func (s *store) Voters(int64) (*chain.ValidatorSet, error) { return s.state.Validators, nil }

func (s *store) BlockTime(height int64) (time.Time, error) {
	head, err := s.Head(height)
	if err != nil {
		return time.Time{}, err
	}
	return head.Header.Time, nil
}

func (s *store) PunishedAt(o chain.Offence) (int64, error) {
	for height := o.Height + 1; height <= s.state.LastHeight; height++ {
		head, err := s.Head(height)
		if err != nil {
			return 0, err
		}
		if slices.ContainsFunc(head.Evidence, func(e *chain.Evidence) bool { return e.Offence() == o }) {
			return height, nil
		}
	}
	return 0, nil
}

func (a app) CheckEvidence(state chain.State, list []*chain.Evidence) (invalid, err error) {
	return evidence.Checker{History: a.store, Verifier: a.w.verifier}.Check(state, list)
}

func (a app) ReportConflict(first, second *chain.Vote) error { return a.pool.Report(first, second) }

// punished looks at the evidence of a block that is decided for the first time.
func (j *judge) punished(block *chain.Block) {
	for _, e := range block.Evidence {
		o := e.Offence()
		holdsKey := func(n *node) bool { return n.key != nil && n.key.PubKey().Address() == o.Validator }
		if !slices.ContainsFunc(j.w.nodes, func(n *node) bool { return !n.isHonest() && holdsKey(n) }) {
			j.w.failf("block %d accuses the honest %v", block.Header.Height, o)
		}
		for _, v := range []*chain.Vote{e.VoteA, e.VoteB} {
			if !j.votes[ballot{v.Height, v.Round, v.Type, v.BlockID}][o.Validator] {
				j.w.failf("block %d has a vote that %v never cast", block.Header.Height, o)
			}
		}
		if j.offences[o] || o.Height >= block.Header.Height {
			j.w.failf("block %d punishes %v again, or too soon", block.Header.Height, o)
		}
		j.offences[o] = true
		j.tally["double votes committed"]++
	}
}
