package chain_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	cmt "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

func TestValidateBlockNamesWhatIsWrong(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	for range 2 { // the first block follows rules of its own
		for want, damage := range map[string]func(*chain.Block){
			"chain id":             func(b *chain.Block) { b.Header.ChainID = "other" },
			"height":               func(b *chain.Block) { b.Header.Height++ },
			"last block id":        func(b *chain.Block) { b.Header.LastBlockID.Data.Root[31]++ },
			"app hash":             func(b *chain.Block) { b.Header.AppHash = []byte{1} },
			"results hash":         func(b *chain.Block) { b.Header.LastResultsHash[0]++ },
			"app version":          func(b *chain.Block) { b.Header.AppVersion++ },
			"consensus hash":       func(b *chain.Block) { b.Header.ConsensusHash[0]++ },
			"has validators hash":  func(b *chain.Block) { b.Header.ValidatorsHash[0]++ },
			"next validators hash": func(b *chain.Block) { b.Header.NextValidatorsHash[0]++ },
			"proposer":             func(b *chain.Block) { b.Header.ProposerAddress[0]++ },
			"time":                 func(b *chain.Block) { b.Header.Time = b.Header.Time.Add(1) },
			"evidence":             func(b *chain.Block) { b.Evidence = []*chain.Evidence{doubleVote(c)} },
		} {
			block, _ := c.Block([]byte("tx"))
			check(t, c.State.ValidateBlock(block))
			damage(block)
			err := c.State.ValidateBlock(block)
			wantError(t, err, want)
			if errors.Is(err, chain.ErrAppHash) != (want == "app hash" || want == "results hash") {
				t.Errorf("wrong use of ErrAppHash: %v", err)
			}
		}
		c.Next()
	}
}

func TestBlockTimeMustAdvance(t *testing.T) {
	c := chaintest.New(t, 1)
	c.Next()
	c.LastCommit.Signatures[0].Timestamp = c.State.LastTime
	block, _ := c.Block()
	wantError(t, c.State.ValidateBlock(block), "not after")
}

func TestUnderAThirdOfThePowerCannotChooseTheBlockTime(t *testing.T) {
	honest := time.Unix(1000, 0)
	// Every small set in which the faulty validator and one honest one are just a
	// quorum or more, while a third precommits nil at a time that suits the fault.
	for total := int64(4); total < 20; total++ {
		for faulty := int64(1); 3*faulty < total; faulty++ {
			for idle := int64(1); 3*idle < total; idle++ {
				c := chaintest.New(t, faulty, idle, total-faulty-idle)
				state := c.State
				state.LastHeight, state.LastValidators = 1, state.Validators
				for _, lie := range []time.Time{time.Unix(0, 0), time.Unix(1e9, 0)} {
					commit := &chain.Commit{Signatures: make([]chain.CommitSig, 3)}
					for n, s := range []chain.CommitSig{
						{Flag: chain.SigCommit, Timestamp: lie}, {Flag: chain.SigNil, Timestamp: lie}, {Flag: chain.SigCommit, Timestamp: honest},
					} {
						index, _ := state.Validators.IndexOf(c.Genesis.Validators[n].PubKey.Address())
						commit.Signatures[index] = s
					}
					if got := state.BlockTime(commit); !got.Equal(honest) {
						t.Fatalf("power %d of %d, with %d for nil, set the time to %v", faulty, total, idle, got)
					}
				}
			}
		}
	}
}

func chainWithMaxBytes(t chaintest.TB, maxBytes int64) *chaintest.Chain {
	g := chaintest.Genesis(1)
	g.Params.MaxBytes, g.Params.EvidenceMaxBytes = maxBytes, 0
	return chaintest.FromGenesis(t, g)
}

func TestAnyListWithinMaxTxBytesMakesAValidBlock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := chainWithMaxBytes(t, rapid.OneOf(
			rapid.Int64Range(4100, 40_000),
			rapid.SampledFrom([]int64{int64(rowset.Capacity(4)), int64(rowset.Capacity(8)), int64(rowset.Capacity(8)) + 1}),
		).Draw(t, "max bytes"))
		room := c.State.Params.MaxTxBytes(0, 1)
		sizes := rapid.SliceOfN(rapid.OneOf(rapid.IntRange(0, 2), rapid.IntRange(126, 129), rapid.IntRange(0, 20_000)), 1, 4).Draw(t, "sizes")

		var txs [][]byte
		for _, size := range append(sizes, 0) { // empty ones take up what is left
			tx := make([]byte, size)
			cost := cmt.ComputeProtoSizeForTxs([]cmt.Tx{tx})
			count := room / cost
			txs, room = append(txs, slices.Repeat([][]byte{tx}, int(count))...), room-count*cost
		}
		block, _ := c.Block(txs...)
		check(t, block.Validate())
		check(t, c.State.ValidateBlock(block))
	})
}

func TestMaxTxBytesFitsTheWidestSquareAtEverySize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := drawParams(t)
		if room := p.MaxTxBytes(0, 1); p.MaxWidth() > rowset.MaxWidth || room > int64(rowset.Capacity(p.MaxWidth())) {
			t.Fatalf("%d bytes are offered for a square of width %d", room, p.MaxWidth())
		}
		size := rapid.IntRange(0, 3<<20).Draw(t, "size")
		if ours, theirs := rowset.TxSize(size), cmt.ComputeProtoSizeForTxs([]cmt.Tx{make([]byte, size)}); int64(ours) > theirs {
			t.Fatalf("a transaction takes %d bytes, but applications count %d", ours, theirs)
		}
	})
	p := chain.DefaultParams()
	larger := p
	if larger.MaxBytes++; p.MaxWidth() != 128 || larger.MaxWidth() != 256 {
		t.Errorf("the default of %d bytes is not the most that width 128 holds", p.MaxBytes)
	}
}

func TestBothSizeLimitsApply(t *testing.T) {
	c := chainWithMaxBytes(t, 5000)
	full, _ := c.Block(make([]byte, 4998))
	check(t, c.State.ValidateBlock(full))
	over, _ := c.Block(make([]byte, 4998), nil)
	wantError(t, c.State.ValidateBlock(over), "5001 bytes")
	wide, _ := c.Block(make([]byte, rowset.Capacity(4)))
	wide.Txs = nil
	wantError(t, c.State.ValidateBlock(wide), "width 8, the limit is 4")
}

func TestChainOutlivesItsFirstValidators(t *testing.T) {
	c, verifier := extendedChain(t, 1), chain.NewVerifier(chaintest.ChainID)
	block, _ := c.Block()
	c.Apply(block, c.Commit(0, block.ID()), chain.Outcome{ValidatorUpdates: []chain.ValidatorUpdate{
		{PubKey: chaintest.Key(0).PubKey()}, {PubKey: chaintest.Key(7).PubKey(), Power: 2},
	}})
	for _, n := range []int{0, 7, 7} {
		state := c.State
		block, _, commit := c.Next([]byte("tx"))
		check(t, errors.Join(block.Validate(), state.VerifyLastCommit(verifier, block.Head), state.ValidateBlock(block)))
		check(t, verifier.Commit(commit, state.Validators, state.Height(), block.ID(), true))
		if block.Header.ProposerAddress != chaintest.Key(n).PubKey().Address() {
			t.Errorf("height %d was not proposed by key %d", state.Height(), n)
		}
	}
}

func TestNextRefusesAnImpossibleOutcome(t *testing.T) {
	c := chaintest.New(t, 1)
	block, _ := c.Block()
	member, stranger := c.Keys[0].PubKey(), fakeKey(0)
	crowd := make([]chain.ValidatorUpdate, chain.MaxValidators)
	for n := range crowd {
		crowd[n] = chain.ValidatorUpdate{PubKey: fakeKey(n), Power: 1}
	}
	for want, updates := range map[string][]chain.ValidatorUpdate{
		"0 validators":     {{PubKey: member}},
		"10001 validators": crowd,
		"not in the set":   {{PubKey: stranger}},
		"power -1":         {{PubKey: member, Power: -1}},
		"listed twice":     {{PubKey: member, Power: 1}, {PubKey: member, Power: 2}},
		"total power":      {{PubKey: member, Power: math.MaxInt64}, {PubKey: stranger, Power: math.MaxInt64}},
	} {
		wantError(t, errorOf(c.State.Next(block.ID(), &block.Header, chain.Outcome{ValidatorUpdates: updates})), want)
	}
	wantError(t, errorOf(c.State.Next(block.ID(), &block.Header, chain.Outcome{Params: &chain.Params{}})), "block.max_bytes")
	wantError(t, errorOf(c.State.Next(block.ID(), &block.Header, chain.Outcome{AppHash: make([]byte, 1025)})), "app_hash")
	wantError(t, errorOf(c.State.Next(block.ID(), &chain.Header{Height: 2}, chain.Outcome{})), "height 2")
}
