package executor

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

func withExtensions() *chain.Genesis {
	genesis := chaintest.Genesis(3, 2, 1)
	genesis.Params.VoteExtensionsEnableHeight = 1
	return genesis
}

func TestBlockPackedWithTinyTransactionsIsTrimmedToFit(t *testing.T) {
	genesis := chaintest.Genesis(1)
	genesis.Params.MaxBytes, genesis.Params.MaxGas, genesis.Params.EvidenceMaxBytes = int64(rowset.Capacity(8)), 77, 0
	// The application counts bare bytes, so its answer is twice too long.
	mempool := &pool{txs: slices.Repeat([][]byte{{1}}, 40_000)}
	r := started(t, abci.NewBaseApplication(), Options{Genesis: genesis, Mempool: mempool})
	txs := must(r.prepareTxs(t.Context(), r.State(), nil, nil, chain.Address{}))

	room := genesis.Params.MaxTxBytes(0, 1)
	if mempool.maxBytes != room || mempool.maxGas != 77 || len(txs) != int(room/2) {
		t.Errorf("reaped %d bytes and %d gas, and kept %d transactions, with room for %d bytes", mempool.maxBytes, mempool.maxGas, len(txs), room)
	}
	block, _ := r.chain.Block(txs...)
	check(t, r.State().ValidateBlock(block))
	if !strings.Contains(r.logs.String(), "did not fit") {
		t.Errorf("logged %q", &r.logs)
	}
}

func TestPrepareShowsOnlyVerifiedExtensionsAndTheBlocksTime(t *testing.T) {
	app := newSpy()
	r := started(t, app, Options{Genesis: withExtensions(), Mempool: &pool{txs: [][]byte{[]byte("a=b")}}})
	check(t, r.next())
	state, lastCommit := r.State(), r.chain.LastCommit
	// The last precommit came after the decision.
	decided := *lastCommit
	decided.Signatures = slices.Clone(decided.Signatures)
	decided.Signatures[0].Timestamp = time.Unix(1, 0)
	decided.Signatures[2] = chain.CommitSig{Flag: chain.SigAbsent}

	var got *abci.RequestPrepareProposal
	on(app, func(req *abci.RequestPrepareProposal, resp *abci.ResponsePrepareProposal) {
		got, resp.Txs = req, append(resp.Txs, []byte("added"))
	})
	block, _ := r.chain.Block()
	txs := must(r.prepareTxs(t.Context(), state, lastCommit, &decided, block.Header.ProposerAddress))
	if string(bytes.Join(txs, []byte(","))) != "a=b,added" || r.logs.Len() > 0 {
		t.Errorf("proposed %q, logged %q", txs, &r.logs)
	}
	if h := block.Header; got.Height != 2 || !got.Time.Equal(h.Time) ||
		!bytes.Equal(got.ProposerAddress, h.ProposerAddress[:]) || !bytes.Equal(got.NextValidatorsHash, h.NextValidatorsHash[:]) {
		t.Errorf("request %v does not match header %+v", got, h)
	}
	for i, flag := range []cmtproto.BlockIDFlag{cmtproto.BlockIDFlagCommit, cmtproto.BlockIDFlagCommit, cmtproto.BlockIDFlagAbsent} {
		v, sig := state.LastValidators.At(i), decided.Signatures[i]
		want := abci.ExtendedVoteInfo{
			Validator:   abci.Validator{Address: v.Address[:], Power: v.Power},
			BlockIdFlag: flag, VoteExtension: sig.Extension, ExtensionSignature: sig.ExtensionSignature,
		}
		if !reflect.DeepEqual(got.LocalLastCommit.Votes[i], want) {
			t.Errorf("vote %d: got %v, want %v", i, got.LocalLastCommit.Votes[i], want)
		}
	}
	wantError(t, errOf(r.prepareTxs(t.Context(), state, nil, nil, chain.Address{})), "last commit")
}

func TestProcessAndExtendVoteSeeTheBlock(t *testing.T) {
	app := newSpy()
	r := started(t, app, Options{Genesis: withExtensions()})
	check(t, r.next())
	block, _ := r.chain.Block([]byte("a=b"))
	block.LastCommit.Round, block.LastCommit.Signatures[2].Flag = 4, chain.SigNil
	vote := r.chain.Vote(1, chain.Prevote, 0, block.ID())
	block.Evidence = []*chain.Evidence{{VoteA: vote, VoteB: vote, TotalVotingPower: 6, ValidatorPower: 2, Timestamp: vote.Timestamp}}

	id, h := block.ID(), block.Header
	want := abci.RequestProcessProposal{
		Txs: block.Txs, Hash: id.Hash[:], Height: 2, Time: h.Time,
		NextValidatorsHash: h.NextValidatorsHash[:], ProposerAddress: h.ProposerAddress[:],
		ProposedLastCommit: abci.CommitInfo{Round: 4},
		Misbehavior: []abci.Misbehavior{{
			Type: abci.MisbehaviorType_DUPLICATE_VOTE, Height: 2, Time: vote.Timestamp, TotalVotingPower: 6,
			Validator: abci.Validator{Address: vote.ValidatorAddress[:], Power: 2},
		}},
	}
	for i, flag := range []cmtproto.BlockIDFlag{cmtproto.BlockIDFlagCommit, cmtproto.BlockIDFlagCommit, cmtproto.BlockIDFlagNil} {
		address := chaintest.Key(i).PubKey().Address()
		want.ProposedLastCommit.Votes = append(want.ProposedLastCommit.Votes,
			abci.VoteInfo{Validator: abci.Validator{Address: address[:], Power: int64(3 - i)}, BlockIdFlag: flag})
	}
	var processed, extended abci.RequestProcessProposal
	on(app, func(req *abci.RequestProcessProposal, _ *abci.ResponseProcessProposal) { processed = *req })
	on(app, func(req *abci.RequestExtendVote, resp *abci.ResponseExtendVote) {
		extended = abci.RequestProcessProposal{
			Txs: req.Txs, Hash: req.Hash, Height: req.Height, Time: req.Time, NextValidatorsHash: req.NextValidatorsHash,
			ProposerAddress: req.ProposerAddress, ProposedLastCommit: req.ProposedLastCommit, Misbehavior: req.Misbehavior,
		}
		resp.VoteExtension = []byte("price")
	})
	if !must(r.Process(t.Context(), r.State(), block)) || !reflect.DeepEqual(processed, want) {
		t.Errorf("ProcessProposal got %v, want %v", &processed, &want)
	}
	if string(must(r.ExtendVote(t.Context(), r.State(), block))) != "price" || !reflect.DeepEqual(extended, want) {
		t.Errorf("ExtendVote got %v, want %v", &extended, &want)
	}
}

func TestExtensionsAreBoundedAndAskedForOnlyOnceEnabled(t *testing.T) {
	app, genesis := newSpy(), chaintest.Genesis(1)
	genesis.Params.VoteExtensionsEnableHeight = 2
	on(app, func(_ *abci.RequestExtendVote, resp *abci.ResponseExtendVote) {
		resp.VoteExtension = make([]byte, chain.MaxExtensionBytes+1)
	})
	r := started(t, app, Options{Genesis: genesis})
	block, _ := r.chain.Block()
	if must(r.ExtendVote(t.Context(), r.State(), block)) != nil {
		t.Error("extended a vote too early")
	}
	check(t, r.next())
	block, _ = r.chain.Block()
	wantError(t, errOf(r.ExtendVote(t.Context(), r.State(), block)), "ExtendVote", "limit")
}

func TestOnlyAcceptAndRejectAreVerdicts(t *testing.T) {
	app := newSpy()
	r := started(t, app, Options{Genesis: withExtensions()})
	block, _ := r.chain.Block()
	vote := r.chain.Vote(1, chain.Precommit, 0, block.ID())
	const accept, reject = 1, 2
	for status := range int32(4) {
		on(app, func(_ *abci.RequestProcessProposal, resp *abci.ResponseProcessProposal) {
			resp.Status = abci.ResponseProcessProposal_ProposalStatus(status)
		})
		on(app, func(req *abci.RequestVerifyVoteExtension, resp *abci.ResponseVerifyVoteExtension) {
			want := abci.RequestVerifyVoteExtension{Hash: vote.BlockID.Hash[:], ValidatorAddress: vote.ValidatorAddress[:], Height: 1, VoteExtension: vote.Extension}
			if !reflect.DeepEqual(*req, want) {
				t.Errorf("got %v, want %v", req, &want)
			}
			resp.Status = abci.ResponseVerifyVoteExtension_VerifyStatus(status)
		})
		verify := func(ok bool, err error) {
			t.Helper()
			if ok != (status == accept) || (err == nil) != (status == accept || status == reject) {
				t.Errorf("status %d: %v, %v", status, ok, err)
			}
		}
		verify(r.Process(t.Context(), r.State(), block))
		verify(r.VerifyExtension(t.Context(), vote))
	}
}

func TestParamsConvertAndUpdateAsInCometBFT(t *testing.T) {
	start := chain.Params{
		MaxBytes: 1, MaxGas: 2, EvidenceMaxAgeBlocks: 3, EvidenceMaxAge: 4, EvidenceMaxBytes: 5,
		PubKeyTypes: []string{"a"}, AppVersion: 6, VoteExtensionsEnableHeight: 7,
	}
	theirs := types.ConsensusParams{
		Block:     types.BlockParams{MaxBytes: 1, MaxGas: 2},
		Evidence:  types.EvidenceParams{MaxAgeNumBlocks: 3, MaxAgeDuration: 4, MaxBytes: 5},
		Validator: types.ValidatorParams{PubKeyTypes: []string{"a"}},
		Version:   types.VersionParams{App: 6},
		ABCI:      types.ABCIParams{VoteExtensionsEnableHeight: 7},
	}
	d := types.DefaultConsensusParams().ToProto()
	for _, update := range []*cmtproto.ConsensusParams{
		nil, {}, {Block: d.Block}, {Evidence: d.Evidence}, {Validator: d.Validator}, {Version: d.Version}, {Abci: d.Abci},
	} {
		want := theirs.Update(update)
		if got := types.ConsensusParamsFromProto(*abciParams(updatedParams(start, update, nil))); !reflect.DeepEqual(got, want) {
			t.Errorf("update %v: got %+v, want %+v", update, got, want)
		}
	}
}

func TestUnlimitedBlockSizeOffersTheAppTheWholeMempool(t *testing.T) {
	genesis, app, p := chaintest.Genesis(1), newSpy(), &pool{}
	genesis.Params.MaxBytes = -1
	var limit int64
	on(app, func(req *abci.RequestPrepareProposal, _ *abci.ResponsePrepareProposal) { limit = req.MaxTxBytes })
	r := started(t, app, Options{Genesis: genesis, Mempool: p})
	must(r.prepareTxs(t.Context(), r.State(), nil, nil, chain.Address{}))
	if p.maxBytes < 1<<40 || limit <= 0 || limit > chain.MaxBlockBytes {
		t.Errorf("reaped %d bytes for a limit of %d", p.maxBytes, limit)
	}
}
