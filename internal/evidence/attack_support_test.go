package evidence

import (
	"errors"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/forge"
)

// guarded is a genesis with attacks on. Its six validators have the powers 6 to 1,
// so a third is 7 and two thirds are 14. Its blocks come a second apart.
func guarded(age int64) *chain.Genesis {
	g := chaintest.Genesis(6, 5, 4, 3, 2, 1)
	g.Params.EvidenceMaxAgeBlocks, g.Params.EvidenceMaxAge = age, time.Duration(age)*time.Second+1
	return g
}

// attacked is a fixture with four blocks.
func attacked(tb testing.TB) *fixture {
	f := newFixture(tb, guarded(100))
	f.grow(4)
	return f
}

func (f *fixture) grow(blocks int) {
	for range blocks {
		f.commit()
	}
}

// commitWithout adds a block whose commit, as the next block will have it, lacks
// some validators. This node has seen them all sign, in a later round.
func (f *fixture) commitWithout(absent ...int) {
	block, rows := f.Block()
	seen, canonical := f.Commit(1, block.ID()), f.Commit(0, block.ID())
	for _, i := range absent {
		canonical.Signatures[i] = chain.CommitSig{Flag: chain.SigAbsent}
	}
	f.Apply(block, canonical, chain.Outcome{})
	check(f.tb, errors.Join(f.store.SaveBlock(block, rows.DataRows()), f.store.SaveCommit(seen), f.store.SaveState(f.State, nil)))
}

// keys gives those of guarded's validators that have these powers.
func keys(powers ...int) (list []chain.PrivKey) {
	for _, power := range powers {
		list = append(list, chaintest.Key(6-power))
	}
	return list
}

func (f *fixture) genuine(height int64) *types.LightBlock {
	return must(forge.Genuine(f.store, height))
}

// accusing has CometBFT name the culprits.
func (f *fixture) accusing(forged *types.LightBlock, common int64) *types.LightClientAttackEvidence {
	return forge.Evidence(forged, f.genuine(min(forged.Height, f.State.LastHeight)), f.genuine(common))
}

func (f *fixture) lunatic(height, common int64, powers ...int) *types.LightClientAttackEvidence {
	return f.accusing(forge.Lunatic(f.genuine(height), keys(powers...)...), common)
}

func (f *fixture) rival(height int64, round int32, powers ...int) *types.LightClientAttackEvidence {
	return f.accusing(forge.Rival(f.genuine(height), round, keys(powers...)...), height)
}

// forward is a lunatic header of any height, with the time of the last block.
func (f *fixture) forward(height int64, powers ...int) *types.LightClientAttackEvidence {
	b := forge.Lunatic(f.genuine(f.State.LastHeight), keys(powers...)...)
	b.Height = height
	return f.accusing(forge.Sign(b, keys(powers...)...), 1)
}

func ours(e *types.LightClientAttackEvidence) *chain.Evidence { return must(comet.ParseEvidence(e)) }

func culpritPowers(e *chain.Evidence) (powers []int64) {
	for _, v := range e.Attack.Culprits {
		powers = append(powers, v.Power)
	}
	return powers
}

// inBlock is the verdict on a block with this evidence, by all the rules that nodes apply.
func (f *fixture) inBlock(list ...*chain.Evidence) error {
	f.tb.Helper()
	f.Evidence = list
	block, _ := f.Block()
	f.Evidence = nil
	head, err := chain.HeadFromProto(block.ToProto())
	if err == nil {
		err = errors.Join(head.Validate(), f.State.ValidateBlock(block))
	}
	if err != nil {
		return err
	}
	return f.judge(head.Evidence...)
}
