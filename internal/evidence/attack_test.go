package evidence

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtevidence "github.com/cometbft/cometbft/evidence"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/forge"
)

func TestEachKindOfAttackIsCommittedAsCometBFTHasIt(t *testing.T) {
	f := attacked(t)
	f.commitWithout(1) // the validator of power 5
	f.commit()
	for name, c := range map[string]struct {
		theirs *types.LightClientAttackEvidence
		want   []int64
	}{
		"lunatic":      {f.lunatic(3, 1, 1, 3, 4), []int64{4, 3, 1}},
		"forward":      {f.forward(1000, 6, 2), []int64{6, 2}},
		"equivocation": {f.rival(5, 0, 6, 5, 3, 1), []int64{6, 3, 1}},
		"amnesia":      {f.rival(5, 1, 6, 5, 4), nil},
	} {
		e := ours(c.theirs)
		if err := f.inBlock(e); err != nil || !slices.Equal(culpritPowers(e), c.want) {
			t.Errorf("%s: the culprits have powers %v, want %v; the verdict is %v", name, culpritPowers(e), c.want, err)
		}
		double := f.DoubleVote(0, 0)
		f.Evidence = []*chain.Evidence{e, double}
		block, _ := f.Block()
		want := types.EvidenceData{Evidence: types.EvidenceList{must(types.EvidenceFromProto(must(types.EvidenceToProto(c.theirs)))), comet.Evidence(double)}}
		if got := comet.Block(block).Evidence; !bytes.Equal(must(cmtjson.Marshal(got)), must(cmtjson.Marshal(want))) {
			t.Errorf("%s: the JSON is\n%s\nwant\n%s", name, must(cmtjson.Marshal(got)), must(cmtjson.Marshal(want)))
		}
		if hash := e.Hash(); !bytes.Equal(hash[:], c.theirs.Hash()) || !bytes.Equal(block.Header.EvidenceHash[:], want.Hash()) || e.Size()+double.Size() != want.ByteSize() {
			t.Errorf("%s: its hash, its size or the block's EvidenceHash is not CometBFT's", name)
		}
	}
}

func TestVerdictOnAnAttackIsCometBFTs(t *testing.T) {
	f := attacked(t)
	f.commitWith(chain.Outcome{ValidatorUpdates: []chain.ValidatorUpdate{{PubKey: chaintest.Key(0).PubKey()}, {PubKey: chaintest.Key(6).PubKey(), Power: 9}}})
	f.commitWithout(0)
	f.commitWithout(2, 4)
	f.grow(2)
	verdicts := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		height := rapid.Int64Range(1, f.State.LastHeight-1).Draw(t, "height")
		trusted, common := f.genuine(height), f.genuine(rapid.Int64Range(1, height).Draw(t, "common"))
		var signers, members []chain.PrivKey
		for n := range 8 {
			if role := rapid.IntRange(0, 5).Draw(t, "role"); role < 5 || n == 0 {
				if members = append(members, chaintest.Key(n)); role < 4 {
					signers = append(signers, chaintest.Key(n))
				}
			}
		}
		forged := forge.Rival(trusted, rapid.Int32Range(0, 1).Draw(t, "round"))
		switch rapid.IntRange(0, 7).Draw(t, "change") {
		case 0:
			forged = forge.Lunatic(trusted, members...)
		case 1:
			forged.AppHash = []byte{1}
		case 2:
			forged.NextValidatorsHash = nil
		case 3:
			forged.ConsensusHash = nil
		case 4:
			forged.LastResultsHash = nil
		case 5:
			forged.DataHash = trusted.DataHash
		}
		theirs := forge.Evidence(forge.Sign(forged, signers...), trusted, common)
		want := cmtevidence.VerifyLightClientAttack(theirs, common.SignedHeader, trusted.SignedHeader, common.ValidatorSet, time.Time{}, 0)
		if got := f.inBlock(ours(theirs)); (got == nil) != (want == nil) {
			t.Fatalf("the verdict is %v, and CometBFT's is %v", got, want)
		}
		verdicts[want == nil]++
	})
	if verdicts[true] == 0 || verdicts[false] == 0 {
		t.Errorf("the verdicts were %v", verdicts)
	}
}

func TestForgedEvidenceOfAnAttackIsRefused(t *testing.T) {
	type evidence = *types.LightClientAttackEvidence
	f := attacked(t)
	kinds := map[string]func() evidence{
		"lunatic":      func() evidence { return f.lunatic(3, 2, 6, 5, 4) },
		"forward":      func() evidence { return f.forward(9, 6, 5, 4) },
		"equivocation": func() evidence { return f.rival(3, 0, 6, 5, 4) },
		"amnesia":      func() evidence { return f.rival(3, 1, 6, 5, 4) },
	}
	innocent := f.genuine(2).ValidatorSet.Validators[5]
	resign := func(e evidence) { forge.Sign(e.ConflictingBlock, keys(6, 5, 4)...) }
	refuse := func(name string, e evidence, want string) {
		t.Run(name, func(t *testing.T) {
			parsed, err := comet.ParseEvidence(e)
			if err == nil {
				wantError(t, f.inBlock(parsed), want)
				err = f.pool.Add(parsed)
			}
			wantError(t, err, want)
		})
	}
	for name, c := range map[string]struct {
		spoil func(evidence)
		want  string
	}{
		"a bad signature":      {func(e evidence) { e.ConflictingBlock.Commit.Signatures[2].Signature[0]++ }, "bad signature"},
		"another block ID":     {func(e evidence) { e.ConflictingBlock.Commit.BlockID.PartSetHeader.Total++ }, "bad signature"},
		"another header":       {func(e evidence) { e.ConflictingBlock.EvidenceHash = nil }, "commit is for another header"},
		"a commit of a height": {func(e evidence) { e.ConflictingBlock.Commit.Height++ }, "commit is for another header"},
		"other validators":     {func(e evidence) { e.ConflictingBlock.ValidatorSet.Validators[0].VotingPower++ }, "not those that its header names"},
		"a borrowed address":   {func(e evidence) { e.ConflictingBlock.ValidatorSet.Validators[0].Address = innocent.Address }, "not that of its key"},
		"a renamed signer":     {func(e evidence) { e.ConflictingBlock.Commit.Signatures[0].ValidatorAddress = innocent.Address }, "not that of its validator"},
		"a short commit":       {func(e evidence) { c := e.ConflictingBlock.Commit; c.Signatures = c.Signatures[1:] }, "entries for"},
		"no quorum":            {func(e evidence) { forge.Sign(e.ConflictingBlock, keys(6, 5)...) }, "not over two thirds"},
		"another chain":        {func(e evidence) { e.ConflictingBlock.ChainID = "other"; resign(e) }, `of chain "other"`},
		"another time":         {func(e evidence) { e.Timestamp = e.Timestamp.Add(1) }, "it has time"},
		"another total":        {func(e evidence) { e.TotalVotingPower-- }, "total power"},
		"a late common height": {func(e evidence) { e.CommonHeight = e.ConflictingBlock.Height + 1 }, "the common height is"},
		"an innocent":          {func(e evidence) { e.ByzantineValidators = append(e.ByzantineValidators, innocent) }, "wrong culprits"},
	} {
		for kind, good := range kinds {
			e := good()
			c.spoil(e)
			refuse(kind+" with "+name, e, c.want)
		}
	}
	for name, c := range map[string]struct {
		spoil func([]*types.Validator) []*types.Validator
		want  string
	}{
		"spared":    {func(v []*types.Validator) []*types.Validator { return v[1:] }, "wrong culprits"},
		"reordered": {func(v []*types.Validator) []*types.Validator { slices.Reverse(v); return v }, "wrong culprits"},
		"weakened":  {func(v []*types.Validator) []*types.Validator { v[0].VotingPower--; return v }, "wrong culprits"},
		"replaced": {func(v []*types.Validator) []*types.Validator {
			v[2].Address, v[2].PubKey = innocent.Address, innocent.PubKey
			return v
		}, "wrong culprits"},
		"renamed": {func(v []*types.Validator) []*types.Validator { v[0].Address = innocent.Address; return v }, "not that of its key"},
	} {
		for _, kind := range []string{"lunatic", "forward", "equivocation"} {
			e := kinds[kind]()
			e.ByzantineValidators = c.spoil(e.ByzantineValidators)
			refuse(kind+" with a culprit "+name, e, c.want)
		}
	}

	refuse("the chain's own header", f.accusing(f.genuine(3), 3), "this chain's own")
	refuse("exactly a third", f.lunatic(3, 2, 6, 1), "not over a third")
	refuse("exactly two thirds", f.rival(3, 0, 6, 5, 3), "not over two thirds")
	refuse("lunatic at the common height", f.lunatic(3, 3, 6, 5), "must be below it")
	later := f.forward(9, 6, 5, 4)
	later.ConflictingBlock.Time = later.ConflictingBlock.Time.Add(1)
	resign(later)
	refuse("a block that may yet be made", later, "both higher and later")

	repeated := forge.Lunatic(f.genuine(3), keys(6)...)
	repeated.ValidatorSet.Validators = slices.Repeat(repeated.ValidatorSet.Validators, 2)
	refuse("one signer twice", f.accusing(forge.Sign(repeated, keys(6)...), 2), "not over a third")

	accomplice := forge.Lunatic(f.genuine(3), append(keys(6, 5), chaintest.Key(9))...)
	i, _ := accomplice.ValidatorSet.GetByAddress(comet.PubKey(chaintest.Key(9).PubKey()).Address())
	accomplice.Commit.Signatures[i].Signature[0]++
	refuse("a stranger's bad signature", f.accusing(accomplice, 2), "bad signature")

	padded := ours(kinds["lunatic"]())
	padded.Attack.Forged = append(padded.Attack.Forged, 0x78, 1)
	wantError(t, f.inBlock(padded), "not encoded as CometBFT")
	f.wantReaped()
}

// A light client accepts each of these, though no node would make it.
func TestForgerCannotEscapeByTheFormOfItsBlock(t *testing.T) {
	f := attacked(t)
	stranger := secp256k1.GenPrivKeySecp256k1([]byte("stranger"))
	add := func(b *types.LightBlock, v *types.Validator) {
		b.ValidatorSet.Validators = append(b.ValidatorSet.Validators, v)
		forge.Sign(b, keys(6, 5)...)
	}
	for name, change := range map[string]func(*types.LightBlock){
		"empty hashes": func(b *types.LightBlock) {
			b.DataHash, b.LastCommitHash, b.LastBlockID = nil, nil, types.BlockID{}
			forge.Sign(b, keys(6, 5)...)
		},
		"a long app hash":        func(b *types.LightBlock) { b.AppHash = make([]byte, 5000); forge.Sign(b, keys(6, 5)...) },
		"a set out of order":     func(b *types.LightBlock) { slices.Reverse(b.ValidatorSet.Validators); forge.Sign(b, keys(6, 5)...) },
		"a member with no power": func(b *types.LightBlock) { add(b, types.NewValidator(stranger.PubKey(), 0)) },
		"a signer twice":         func(b *types.LightBlock) { add(b, b.ValidatorSet.Validators[0]) },
		"a quorum by another kind of key": func(b *types.LightBlock) {
			add(b, types.NewValidator(stranger.PubKey(), 100))
			b.Commit.Signatures[2] = types.CommitSig{BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: stranger.PubKey().Address(), Timestamp: b.Time}
			b.Commit.Signatures[2].Signature = must(stranger.Sign(b.Commit.VoteSignBytes(b.ChainID, 2)))
		},
		"junk for an innocent's nil vote": func(b *types.LightBlock) {
			innocent := comet.PubKey(keys(1)[0].PubKey())
			add(b, types.NewValidator(innocent, 1))
			b.Commit.Signatures[2] = types.CommitSig{BlockIDFlag: types.BlockIDFlagNil, ValidatorAddress: innocent.Address(), Signature: []byte("junk")}
		},
	} {
		b := forge.Lunatic(f.genuine(3), keys(6, 5)...)
		change(b)
		check(t, b.ValidateBasic(chaintest.ChainID))
		theirs := f.lunatic(3, 2, 6, 5)
		theirs.ConflictingBlock = b
		if err := f.inBlock(ours(theirs)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNoVariantOfAnAttackIsCommittedUnlessItHasANewCulprit(t *testing.T) {
	f := attacked(t)
	whole := forge.Lunatic(f.genuine(3), keys(6, 5, 4, 3)...)
	without := func(power int, common int64) *chain.Evidence {
		b := forge.Lunatic(f.genuine(3), keys(6, 5, 4, 3)...)
		i, _ := b.ValidatorSet.GetByAddress(comet.PubKey(keys(power)[0].PubKey()).Address())
		b.Commit.Signatures[i] = types.NewCommitSigAbsent()
		return ours(f.accusing(b, common))
	}
	first, amnesia := without(3, 2), ours(f.rival(2, 1, 6, 5, 4))
	reprioritized := clone(first)
	reprioritized.Attack.Culprits[0].Priority++
	variants := map[string]*chain.Evidence{
		"the same": first, "other priorities": reprioritized, "another common height": without(3, 1),
		"another header": ours(f.lunatic(3, 2, 6, 5)), "another kind": ours(f.rival(3, 0, 6, 5, 4)),
		"amnesia in another round": ours(f.rival(2, 2, 6, 5, 4, 3)),
	}
	for name, e := range variants {
		if f.inBlock(e) != nil || f.inBlock(first, amnesia, e) == nil {
			t.Errorf("%s: alone the verdict is %v, and after the first %v", name, f.inBlock(e), f.inBlock(first, amnesia, e))
		}
	}
	f.commit(first, amnesia)
	for _, e := range variants {
		wantError(t, f.inBlock(e), "already committed")
		check(t, f.pool.Add(e))
	}
	f.wantReaped()

	// Each of these has only the validator of power 3 to add.
	rest := ours(f.accusing(whole, 2))
	wantError(t, f.inBlock(without(4, 2), rest), "already committed")
	check(t, f.inBlock(rest))
	f.commit(rest)
	wantError(t, f.inBlock(without(4, 2)), "already committed")

	// A double vote is an offence of its own.
	double := f.DoubleVote(0, 0)
	f.grow(2)
	f.commit(ours(f.rival(double.Height(), 0, 6, 5, 4)))
	check(t, f.inBlock(double))
}

func TestEquivocationIsJudgedByTheCommitInTheNextBlock(t *testing.T) {
	f := attacked(t)
	f.commitWithout(0)
	bySeen := f.rival(5, 0, 6, 5, 4) // amnesia, beside this node's commit of round 1
	wantError(t, f.inBlock(ours(bySeen)), "not committed yet")
	check(t, f.pool.Add(ours(bySeen)))
	f.wantReaped()

	before := f.State
	f.commit()
	e := ours(f.rival(5, 0, 6, 5, 4))
	check(t, f.inBlock(e))
	wantError(t, f.inBlock(ours(bySeen)), "wrong culprits")
	wantError(t, must(f.pool.check.Check(before, []*chain.Evidence{e})), "not committed yet") // as in a replay
	if got := must(f.pool.Reap(f.State)); len(got) != 1 || !slices.Equal(culpritPowers(got[0]), []int64{5, 4}) {
		t.Errorf("the pool proposes %v", got)
	}
}

func TestPruningChangesNoVerdictOnAnAttack(t *testing.T) {
	const age = 4
	off := guarded(age)
	on := off.Params
	off.Params.EvidenceMaxAge--
	f, pruned := newFixture(t, off), newFixture(t, off)
	var attacks []*chain.Evidence
	seen := map[string]bool{}
	for height := int64(1); height <= 14; height++ {
		for _, f := range []*fixture{f, pruned} {
			if height == 3 {
				f.commitWith(chain.Outcome{Params: &on})
			} else {
				f.commitWithout(int(height % 6))
			}
		}
		check(t, pruned.store.Prune(t.Context(), height))
		check(t, pruned.store.Sync())
		pruned.crash()
		if height > 2 {
			attacks = append(attacks, ours(f.lunatic(height, height-1, 6, 5)), ours(f.rival(height-1, 0, 6, 5, 4)), ours(f.rival(height-1, 1, 6, 5, 4)))
		}
		for _, e := range attacks {
			want, got := f.judge(e), pruned.judge(e)
			if fmt.Sprint(got) != fmt.Sprint(want) {
				t.Fatalf("after block %d the verdict on %v is %v, and without pruning %v", height, e.Offence(), got, want)
			}
			forged := e.Offence().Height
			switch {
			case e.Height() < height-age:
				wantError(t, got, "too old")
				seen["expired"] = true
			case forged <= 3:
				wantError(t, got, "has not turned on")
				seen["off"] = true
			case forged < height:
				check(t, got)
				seen["valid"] = true
			}
		}
	}
	if len(seen) != 3 {
		t.Errorf("the verdicts were only %v", seen)
	}
}

func TestAttacksWaitForTheSwitch(t *testing.T) {
	f := attacked(t)
	e := ours(f.lunatic(3, 2, 6, 5))
	check(t, f.pool.Add(e))
	off := f.State.Params
	off.EvidenceMaxAge = 48 * time.Hour
	f.commitWith(chain.Outcome{Params: &off})

	f.Evidence = []*chain.Evidence{e}
	block, _ := f.Block()
	wantError(t, f.State.ValidateBlock(block), "has not turned on")
	wantError(t, f.pool.Add(e), "evidence.max_age_duration to 172800000000001 ns")
	f.wantReaped()
}

func FuzzAttack(f *testing.F) {
	n := attacked(f)
	for _, e := range []*types.LightClientAttackEvidence{n.lunatic(3, 2, 6, 5), n.forward(9, 6, 5), n.rival(3, 0, 6, 5, 4), n.rival(3, 1, 6, 5, 4)} {
		f.Add(newPendingAttack(ours(e)).message)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := decodeAttack(data)
		if err != nil {
			return
		}
		if _, err := n.pool.check.Check(n.State, []*chain.Evidence{e}); err != nil {
			t.Fatal(err)
		}
		forged, err := comet.ParseForged(e.Attack.Forged)
		if err != nil {
			return
		}
		theirs, hash := comet.Evidence(e), e.Hash()
		list := types.EvidenceData{Evidence: types.EvidenceList{theirs}}
		if !bytes.Equal(theirs.Hash(), hash[:]) || list.ByteSize() != e.Size() || e.Offence().Height != forged.Height {
			t.Fatal("CometBFT gives it another hash, size or height")
		}
		again := must(comet.ParseEvidence(theirs))
		if !bytes.Equal(newPendingAttack(again).message, newPendingAttack(e).message) {
			t.Fatal("it changes on its way through a client")
		}
		must(cmtjson.Marshal(theirs))
	})
}
