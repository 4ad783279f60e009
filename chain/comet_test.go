package chain_test

import (
	"context"
	"reflect"
	"slices"
	"testing"
	"time"

	abciclient "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/mempool"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/proxy"
	cmtstate "github.com/cometbft/cometbft/state"
	cmt "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestKeysMatchCometBFT(t *testing.T) {
	key, msg := chain.GeneratePrivKey(), []byte("message")
	seed, pub, signature := key.Seed(), key.PubKey(), key.Sign(msg)
	address := pub.Address()
	theirs := cmted25519.PrivKey(slices.Concat(seed[:], pub[:]))
	want, err := theirs.Sign(msg)
	check(t, err)
	sameBytes(t, "signature", signature[:], want)
	sameBytes(t, "address", address[:], theirs.PubKey().Address())
	if !theirs.PubKey().VerifySignature(msg, signature[:]) {
		t.Error("CometBFT refuses the signature")
	}
	if chain.PrivKeyFromSeed(seed) != key || chain.GeneratePrivKey() == key {
		t.Error("a key is not determined by its random seed")
	}
}

func TestHeaderHashMatchesCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := drawHeader(t)
		sameHash(t, "hash", h.Hash(), cometHeader(h).Hash())
	})
}

func TestSignBytesMatchCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id, v, p := drawChainID(t), drawVote(t), drawProposal(t)
		sameBytes(t, "vote", v.SignBytes(id), cmt.VoteSignBytes(id, cometVote(v).ToProto()))
		sameBytes(t, "extension", v.ExtensionSignBytes(id), cmt.VoteExtensionSignBytes(id, cometVote(v).ToProto()))
		theirs := cmt.Proposal{
			Type: cmtproto.ProposalType, Height: p.Height, Round: p.Round, POLRound: p.POLRound,
			BlockID: cometBlockID(p.BlockID), Timestamp: p.Timestamp,
		}
		sameBytes(t, "proposal", p.SignBytes(id), cmt.ProposalSignBytes(id, theirs.ToProto()))
	})
}

func TestCommitHashMatchesCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawCommit(t, rapid.IntRange(0, 20).Draw(t, "size"))
		sameHash(t, "hash", c.Hash(), cometCommit(c).Hash())
	})
}

func TestEvidenceMatchesCometBFT(t *testing.T) {
	c := chaintest.New(t, 1)
	block, _ := c.Block()
	rapid.Check(t, func(t *rapid.T) {
		list := rapid.SliceOfN(rapid.Custom(drawEvidence), 0, 5).Draw(t, "evidence")
		var theirs cmt.EvidenceList
		for _, e := range list {
			theirs = append(theirs, cometEvidence(e))
			sameHash(t, "hash", e.Hash(), cometEvidence(e).Hash())
			check(t, e.Validate())
			swapped := *e
			swapped.VoteA, swapped.VoteB = e.VoteB, e.VoteA
			if swapped.Validate() == nil {
				t.Fatal("both orders of the votes are valid")
			}
		}
		head := c.State.MakeHead(block.DAHeader, nil, list, chain.Address{})
		sameHash(t, "list hash", head.Header.EvidenceHash, theirs.Hash())
	})
}

func TestResultsHashMatchesCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		results := rapid.SliceOfN(rapid.Make[chain.TxResult](), 0, 70).Draw(t, "results")
		var theirs []*abci.ExecTxResult
		for _, r := range results {
			theirs = append(theirs, &abci.ExecTxResult{Code: r.Code, Data: r.Data, GasWanted: r.GasWanted, GasUsed: r.GasUsed, Log: "left out"})
		}
		sameHash(t, "hash", chain.ResultsHash(results), cmtstate.TxResultsHash(theirs))
	})
}

func TestParamsMatchCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := drawParams(t)
		sameHash(t, "hash", p.Hash(), cometParams(p).Hash())

		validators, evidence := rapid.IntRange(1, chain.MaxValidators).Draw(t, "validators"), rapid.Int64Range(0, 1<<20).Draw(t, "evidence")
		limit := p.MaxBytes
		if limit == -1 {
			limit = cmt.MaxBlockSizeBytes
		}
		const slack = 1 << 30                 // CometBFT panics where we return 0
		const longerSignature = 3309 - 64 + 2 // and its two lengths take a byte more each
		want := max(0, cmt.MaxDataBytes(limit+slack, evidence, validators)-slack+longerSignature*int64(validators))
		if got := p.MaxTxBytes(evidence, validators); got != want {
			t.Fatalf("MaxTxBytes is %d, want %d", got, want)
		}

		fields := []*int64{&p.MaxBytes, &p.MaxGas, &p.EvidenceMaxAgeBlocks, (*int64)(&p.EvidenceMaxAge), &p.EvidenceMaxBytes, &p.VoteExtensionsEnableHeight}
		edges := []int64{-2, -1, 0, 1, chain.MaxBlockBytes, chain.MaxBlockBytes + 1}
		for _, field := range fields {
			for _, edge := range edges {
				saved := *field
				*field = edge
				if got, want := p.Validate(), cometParams(p).ValidateBasic(); (got == nil) != (want == nil) {
					t.Fatalf("%+v: got %v, CometBFT says %v", p, got, want)
				}
				*field = saved
			}
		}
	})
}

func TestExtensionHeightCanBeRestatedOrMovedOnlyBeforeItStarts(t *testing.T) {
	const height = 3
	from, to := chain.DefaultParams(), chain.DefaultParams()
	for from.VoteExtensionsEnableHeight = range int64(6) {
		for to.VoteExtensionsEnableHeight = -1; to.VoteExtensionsEnableHeight < 6; to.VoteExtensionsEnableHeight++ {
			update := cometParams(to).ToProto()
			got, want := from.ValidateChange(to, height), cometParams(from).ValidateUpdate(&update, height)
			if want != nil {
				wantError(t, got, "vote_extensions_enable_height")
			} else if got != nil {
				t.Errorf("from %d to %d: %v", from.VoteExtensionsEnableHeight, to.VoteExtensionsEnableHeight, got)
			}
		}
		check(t, from.ValidateChange(from, height))
	}
}

func sameValidators(t *rapid.T, got *chain.ValidatorSet, want *cmt.ValidatorSet) {
	t.Helper()
	samePriorities(t, got, want)
	if proposer := want.GetProposer().Address; got.Proposer().Address != chain.Address(proposer) {
		t.Fatalf("proposer is %v, want %v", got.Proposer().Address, proposer)
	}
}

// samePriorities is for sets between an update and a rotation, when CometBFT's
// proposer is unused and may be a validator that has left.
func samePriorities(t *rapid.T, got *chain.ValidatorSet, want *cmt.ValidatorSet) {
	t.Helper()
	sameHash(t, "validators hash", got.Hash(), want.Hash())
	for i, w := range want.Validators {
		v := got.At(i)
		if index, _ := got.IndexOf(chain.Address(w.Address)); index != i || v.Priority != w.ProposerPriority {
			t.Fatalf("validator %d is %+v, want %v", i, v, w)
		}
	}
	if got.TotalPower() != want.TotalVotingPower() {
		t.Fatalf("total power is %d, want %d", got.TotalPower(), want.TotalVotingPower())
	}
}

func TestRotationAndUpdatesMatchCometBFT(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		initial := drawUpdates(t, 1, rapid.SampledFrom([]int64{10, maxTotalPower / 8}).Draw(t, "scale"), 1)
		ours, err := chain.NewValidatorSet(initial)
		check(t, err)
		theirs := cmt.NewValidatorSet(cometValidators(initial))
		sameValidators(t, ours, theirs)
		t.Repeat(map[string]func(*rapid.T){
			"": func(t *rapid.T) { samePriorities(t, ours, theirs) },
			"rotate": func(t *rapid.T) {
				times := rapid.Int32Range(1, 30).Draw(t, "times")
				next := ours.Rotate(times)
				samePriorities(t, ours, theirs) // the old set is untouched
				ours, theirs = next, theirs.CopyIncrementProposerPriority(times)
				sameValidators(t, ours, theirs)
			},
			"update": func(t *rapid.T) {
				changes := drawUpdates(t, 0, rapid.SampledFrom([]int64{10, maxTotalPower / 8, maxTotalPower / 2}).Draw(t, "scale"), 0)
				next, err := ours.Update(changes)
				samePriorities(t, ours, theirs)
				if want := theirs.UpdateWithChangeSet(cometValidators(changes)); (err == nil) != (want == nil) {
					t.Fatalf("got %v, CometBFT says %v", err, want)
				}
				if err == nil {
					ours = next
				}
			},
		})
	})
}

// scriptedApp answers every block with the response it holds.
type scriptedApp struct {
	abci.BaseApplication
	response *abci.ResponseFinalizeBlock
}

func (a *scriptedApp) FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return a.response, nil
}

// cometStore is the little that CometBFT's executor needs of a store.
type cometStore struct {
	cmtstate.Store
	last *cmt.ValidatorSet
}

func (s *cometStore) LoadValidators(int64) (*cmt.ValidatorSet, error) { return s.last, nil }
func (s *cometStore) Save(state cmtstate.State) error {
	s.last = state.LastValidators
	return nil
}
func (*cometStore) SaveFinalizeBlockResponse(int64, *abci.ResponseFinalizeBlock) error { return nil }

// roomForACommit keeps generated blocks from being so small that CometBFT panics.
const roomForACommit = 1 << 20

func drawOutcome(t *rapid.T) (chain.Outcome, *abci.ResponseFinalizeBlock) {
	code := rapid.Uint32().Draw(t, "code")
	o := chain.Outcome{AppHash: drawBytes(t, 0, 32), ResultsHash: chain.ResultsHash([]chain.TxResult{{Code: code}})}
	r := &abci.ResponseFinalizeBlock{AppHash: o.AppHash, TxResults: []*abci.ExecTxResult{{Code: code}}}
	if rapid.Bool().Draw(t, "change validators") {
		o.ValidatorUpdates = drawUpdates(t, 0, 1000, 1)
		for _, u := range o.ValidatorUpdates {
			r.ValidatorUpdates = append(r.ValidatorUpdates, abci.Ed25519ValidatorUpdate(u.PubKey[:], u.Power))
		}
	}
	if rapid.Bool().Draw(t, "change params") {
		o.Params = new(drawParams(t))
		o.Params.MaxBytes = max(o.Params.MaxBytes, roomForACommit)
		r.ConsensusParamUpdates = new(cometParams(*o.Params).ToProto())
	}
	return o, r
}

func TestStateFollowsCometBFTsExecutor(t *testing.T) {
	empty, _ := chaintest.New(t, 1).Block()
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenesis(t)
		g.Params.MaxBytes = max(g.Params.MaxBytes, roomForACommit)
		ours, err := chain.NewState(g)
		check(t, err)
		theirs, err := cmtstate.MakeGenesisState(cometGenesis(t, g))
		check(t, err)
		// CometBFT sets these two in its handshake.
		theirs.LastResultsHash, theirs.Version.Consensus.App = cmtstate.TxResultsHash(nil), g.Params.AppVersion
		app := new(scriptedApp)
		conn := proxy.NewAppConnConsensus(abciclient.NewLocalClient(nil, app), proxy.NopMetrics())
		executor := cmtstate.NewBlockExecutor(new(cometStore), log.NewNopLogger(), conn, &mempool.NopMempool{}, cmtstate.EmptyEvidencePool{}, nil)

		lastCommit := new(chain.Commit)
		for range 10 {
			proposer := ours.Validators.Proposer().Address
			head := ours.MakeHead(empty.DAHeader, lastCommit, nil, proposer)
			block, err := theirs.MakeBlock(ours.Height(), []cmt.Tx{{1}}, cometCommit(lastCommit), nil, proposer[:])
			check(t, err)
			block.DataHash = head.Header.DataHash[:]
			sameHash(t, "block hash", head.ID().Hash, block.Header.Hash())

			var outcome chain.Outcome
			outcome, app.response = drawOutcome(t)
			next, err := ours.Next(head.ID(), &head.Header, outcome)
			theirNext, want := executor.ApplyVerifiedBlock(theirs, cometBlockID(head.ID()), block)
			if (err == nil) != (want == nil) {
				t.Fatalf("got %v, CometBFT says %v", err, want)
			}
			if err != nil {
				continue
			}
			ours, theirs = next, theirNext
			sameValidators(t, ours.LastValidators, theirs.LastValidators)
			sameValidators(t, ours.Validators, theirs.Validators)
			sameValidators(t, ours.NextValidators, theirs.NextValidators)
			if !reflect.DeepEqual(*cometParams(ours.Params), theirs.ConsensusParams) {
				t.Fatalf("params are %+v, want %+v", ours.Params, theirs.ConsensusParams)
			}

			lastCommit = &chain.Commit{Height: ours.LastHeight, BlockID: ours.LastBlockID}
			for i := range ours.LastValidators.Len() {
				s := chain.CommitSig{Flag: chain.SigFlag(rapid.IntRange(1, 3).Draw(t, "flag"))}
				if s.Flag != chain.SigAbsent {
					s.ValidatorAddress = ours.LastValidators.At(i).Address
					s.Timestamp = g.Time.Add(time.Duration(rapid.IntRange(0, 20).Draw(t, "delay")))
				}
				lastCommit.Signatures = append(lastCommit.Signatures, s)
			}
		}
	})
}

func TestCometBFTVerifiesOurSignedHeaders(t *testing.T) {
	c := chaintest.New(t, 5, 3, 3, 1)
	state, err := cmtstate.MakeGenesisState(cometGenesis(t, c.Genesis))
	check(t, err)
	for range 3 {
		block, _, commit := c.Next([]byte("tx"))
		light := cmt.LightBlock{
			SignedHeader: &cmt.SignedHeader{Header: cometHeader(&block.Header), Commit: cometCommit(commit)},
			ValidatorSet: state.Validators,
		}
		check(t, light.ValidateBasic(chaintest.ChainID))
		check(t, state.Validators.VerifyCommit(chaintest.ChainID, cometBlockID(block.ID()), block.Header.Height, light.Commit))
	}
}

func TestGenesisPassesThroughCometBFTUnchanged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenesis(t)
		g.AppState = []byte(`{"a":[1,"b"]}`)
		doc := cometGenesis(t, g)
		if !reflect.DeepEqual(doc.ConsensusParams, cometParams(g.Params)) {
			t.Fatalf("CometBFT read params %+v from %+v", doc.ConsensusParams, g.Params)
		}
		data, err := cmtjson.Marshal(doc)
		check(t, err)
		got, err := chain.ParseGenesis(data)
		check(t, err)
		if !reflect.DeepEqual(got, g) {
			t.Fatalf("got %+v, want %+v", got, g)
		}
	})
}
