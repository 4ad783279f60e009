package executor

import (
	"bytes"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/app/noop"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestApplySavesThenCommitsThenAnnounces(t *testing.T) {
	app, mempool := newSpy(), &pool{}
	var r *rig
	var heard []Committed
	r = started(t, app, Options{Mempool: mempool, OnCommit: func(c Committed) {
		heard = append(heard, c)
		if app.height() != 1 || r.State().LastHeight != 1 || mempool.updating {
			t.Error("the block was announced early")
		}
	}})
	on(app, func(*abci.RequestCommit, *abci.ResponseCommit) {
		if !mempool.updating || must(r.store.State()).LastHeight != 1 || r.State().LastHeight != 0 {
			t.Error("Commit came out of order")
		}
	})
	check(t, r.next("a=b", "junk"))

	if len(heard) != 1 {
		t.Fatalf("heard of %d blocks", len(heard))
	}
	c := heard[0]
	wantState(t, r, c.State)
	if c.ID != c.Block.ID() || !bytes.Equal(c.State.AppHash, c.Results.AppHash) || !bytes.Equal(must(r.store.Results(1)), must(c.Results.Marshal())) {
		t.Errorf("announced %+v", c)
	}
	if want := types.NewResults(c.Results.TxResults).Hash(); !bytes.Equal(c.State.LastResultsHash[:], want) {
		t.Errorf("results hash %s, CometBFT has %X", c.State.LastResultsHash, want)
	}
	if r.logs.Len() > 0 {
		t.Errorf("logged %s", &r.logs)
	}
	wantError(t, errOf(r.Apply(t.Context(), r.State(), c.Block, c.Commit)), "next block to execute is at height 2")
}

func TestUpdatesTakeEffectAtTheirHeights(t *testing.T) {
	app := newSpy()
	signers := map[int64]int{}
	on(app, func(req *abci.RequestFinalizeBlock, resp *abci.ResponseFinalizeBlock) {
		signers[req.Height] = len(req.DecidedLastCommit.Votes)
		if req.Height == 1 {
			resp.ValidatorUpdates = []abci.ValidatorUpdate{power(7, 1)}
			resp.ConsensusParamUpdates = &cmtproto.ConsensusParams{Version: &cmtproto.VersionParams{App: 2}}
		}
	})
	r := started(t, app, Options{})
	for i, want := range []struct {
		version             uint64
		validators, signers int
	}{{0, 3, 0}, {2, 3, 3}, {2, 4, 3}, {2, 4, 4}} {
		check(t, r.next())
		h := int64(i + 1)
		version, validators := must(r.store.Head(h)).Header.AppVersion, must(r.store.Validators(h)).Len()
		if version != want.version || validators != want.validators || signers[h] != want.signers {
			t.Errorf("height %d: version %d, %d validators, %d signers; want %+v", h, version, validators, signers[h], want)
		}
	}
}

func TestInvalidOutcomeIsNeitherSavedNorCommitted(t *testing.T) {
	type response = abci.ResponseFinalizeBlock
	validators := func(updates ...abci.ValidatorUpdate) func(*response) {
		return func(r *response) { r.ValidatorUpdates = updates }
	}
	for want, spoil := range map[string]func(*response){
		"0 results for 1":   func(r *response) { r.TxResults = nil },
		"no result for":     func(r *response) { r.TxResults[0] = nil },
		"update 0 does not": validators(abci.UpdateValidator(make([]byte, 33), 1, "secp256k1")),
		"update 1 does not": validators(power(0, 1), abci.Ed25519ValidatorUpdate([]byte("short"), 0)),
		"power":             validators(power(0, -1)),
		"validator updates": validators(power(0, 0), power(1, 0), power(2, 0)),
		"pub_key_types": func(r *response) {
			r.ConsensusParamUpdates = &cmtproto.ConsensusParams{Validator: &cmtproto.ValidatorParams{PubKeyTypes: []string{"secp256k1"}}}
		},
	} {
		app := newSpy()
		on(app, func(_ *abci.RequestFinalizeBlock, resp *response) { spoil(resp) })
		r := started(t, app, Options{})
		wantError(t, r.next("a=b"), "height 1", "FinalizeBlock", want)
		if app.height() != 0 || must(r.store.State()).LastHeight != 0 {
			t.Errorf("%s: the block took effect", want)
		}
	}
}

func TestExtensionHeightChangesAreJudgedAsCometBFTDoes(t *testing.T) {
	for from := range int64(5) {
		for to := int64(-1); to < 5; to++ {
			genesis := chaintest.Genesis(1)
			genesis.InitialHeight, genesis.Params.VoteExtensionsEnableHeight = 2, from
			c := chaintest.FromGenesis(t, genesis)
			block, _ := c.Block()
			update := &cmtproto.ConsensusParams{Abci: &cmtproto.ABCIParams{VoteExtensionsEnableHeight: to}}
			next, err := nextState(c.State, block.ID(), &block.Header, blockResults{ResponseFinalizeBlock: &abci.ResponseFinalizeBlock{ConsensusParamUpdates: update}})

			if types.ConsensusParamsFromProto(*abciParams(genesis.Params)).ValidateUpdate(update, 2) != nil {
				wantError(t, err, "vote_extensions_enable_height")
			} else if err != nil || next.Params.VoteExtensionsEnableHeight != to {
				t.Errorf("%d to %d: %v", from, to, err)
			}
		}
	}
}

// BenchmarkEmptyBlock stores and executes on the disk, without signing or syncing.
func BenchmarkEmptyBlock(b *testing.B) {
	store := must(datastore.Open(b.TempDir(), datastore.Options{}))
	defer store.Close()
	r := started(b, must(noop.New(store.Namespace("noop"))), Options{Genesis: chaintest.Genesis(1, 1, 1, 1), Store: store, AppSharesStore: true})
	check(b, r.next())
	block, commit := r.decide()
	for b.Loop() {
		state := must(r.Apply(b.Context(), r.State(), block, commit))
		block.Header.Height = state.Height()
		commit.Height, commit.BlockID = state.Height(), block.ID()
		check(b, store.SaveBlock(block, nil))
		check(b, store.SaveCommit(commit))
	}
}
