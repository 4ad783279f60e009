package sim

import (
	"slices"
	"time"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// wrongHeaderField is a block that is right but for one field of its header.
func wrongHeaderField(r role, f *forgery) (flaw string) {
	h := &f.head.Header
	type field struct {
		name  string
		spoil func()
	}
	wrong := pick(r.w, []field{
		{"app version", func() { h.AppVersion++ }},
		{"chain id", func() { h.ChainID += "-2" }},
		{"height", func() { h.Height++ }},
		{"time", func() { h.Time = h.Time.Add(time.Nanosecond) }},
		{"last block id", func() { h.LastBlockID = chaintest.BlockID("imagined") }},
		{"last commit hash", func() { h.LastCommitHash[0]++ }},
		{"data hash", func() { h.DataHash[0]++ }},
		{"validators hash", func() { h.ValidatorsHash[0]++ }},
		{"next validators hash", func() { h.NextValidatorsHash[0]++ }},
		{"consensus hash", func() { h.ConsensusHash[0]++ }},
		{"app hash", func() { h.AppHash = append(slices.Clone(h.AppHash), 1) }},
		{"results hash", func() { h.LastResultsHash[0]++ }},
		{"evidence hash", func() { h.EvidenceHash[0]++ }},
		{"proposer", func() { h.ProposerAddress[0]++ }},
	})
	wrong.spoil()
	return "the wrong " + wrong.name
}
