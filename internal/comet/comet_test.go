package comet_test

import (
	"bytes"
	"encoding/json"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sameHash(t *testing.T, what string, got []byte, want chain.Hash) {
	t.Helper()
	if !bytes.Equal(got, want[:]) {
		t.Errorf("CometBFT's hash of the %s is %X, want %v", what, got, want)
	}
}

func TestCometBFTRecomputesTheHashesOfABlock(t *testing.T) {
	g := chaintest.Genesis(5, 3, 2)
	g.Params.AppVersion, g.AppHash = 7, []byte("app")
	c := chaintest.FromGenesis(t, g)
	for range 2 {
		validators := comet.ValidatorSet(c.State.Validators)
		block, _, _ := c.Next([]byte("a"), []byte("b"))
		got := comet.Block(block)
		check(t, got.Header.ValidateBasic())
		check(t, got.LastCommit.ValidateBasic())
		sameHash(t, "header", got.Hash(), block.ID().Hash)
		sameHash(t, "last commit", got.LastCommit.Hash(), block.Header.LastCommitHash)
		sameHash(t, "evidence", got.Evidence.Hash(), block.Header.EvidenceHash)
		sameHash(t, "validators", validators.Hash(), block.Header.ValidatorsHash)
		sameHash(t, "parameters", comet.Params(c.State.Params).Hash(), block.Header.ConsensusHash)
		if len(got.Txs) != 2 || string(got.Txs[1]) != "b" {
			t.Errorf("the transactions are %q", got.Txs)
		}
	}
}

func TestCometBFTVerifiesACommitWithNilAndAbsentVotes(t *testing.T) {
	c, id := chaintest.New(t, 10, 10, 1, 1), chaintest.BlockID("a")
	votes := chain.NewVoteSet(1, 3, chain.Precommit, c.State.Validators)
	for i, choice := range []chain.BlockID{id, id, {}} {
		_, _, err := votes.Add(c.Vote(i, chain.Precommit, 3, choice))
		check(t, err)
	}
	commit := comet.Commit(votes.Commit())
	check(t, commit.ValidateBasic())
	check(t, comet.ValidatorSet(c.State.Validators).VerifyCommit(chaintest.ChainID, comet.BlockID(id), 1, commit))
	sameHash(t, "commit", commit.Hash(), votes.Commit().Hash())
}

func TestCometBFTVerifiesAVoteAndItsExtension(t *testing.T) {
	g := chaintest.Genesis(1, 1)
	g.Params.VoteExtensionsEnableHeight = 1
	c := chaintest.FromGenesis(t, g)
	vote := comet.Vote(c.Vote(1, chain.Precommit, 2, chaintest.BlockID("a")))
	check(t, vote.ValidateBasic())
	check(t, vote.VerifyVoteAndExtension(chaintest.ChainID, comet.PubKey(c.Keys[1].PubKey())))
}

func TestEvidenceKeepsItsHashThroughJSON(t *testing.T) {
	c := chaintest.New(t, 2, 1)
	evidence := &chain.Evidence{
		VoteA:            c.Vote(1, chain.Prevote, 0, chain.BlockID{}),
		VoteB:            c.Vote(1, chain.Prevote, 0, chaintest.BlockID("a")),
		TotalVotingPower: 3, ValidatorPower: 1, Timestamp: c.Genesis.Time,
	}
	_, rows := c.Block()
	head := c.State.MakeHead(rows.Header(), nil, []*chain.Evidence{evidence}, c.State.Validators.Proposer().Address)
	text, err := cmtjson.Marshal(comet.Block(&chain.Block{Head: head}))
	check(t, err)
	var got types.Block
	check(t, cmtjson.Unmarshal(text, &got))
	check(t, got.Evidence.Evidence[0].ValidateBasic())
	sameHash(t, "evidence", got.Evidence.Hash(), head.Header.EvidenceHash)
}

func TestAConvertedSetGoesOnRotatingInStep(t *testing.T) {
	ours := chaintest.New(t, 7, 4, 2, 1).State.Validators.Rotate(3)
	theirs := comet.ValidatorSet(ours)
	check(t, theirs.ValidateBasic())
	for turn := range 20 {
		if want := ours.Proposer().Address; !bytes.Equal(theirs.GetProposer().Address, want[:]) {
			t.Fatalf("turn %d: the proposer is %v, want %v", turn, theirs.GetProposer().Address, want)
		}
		ours = ours.Rotate(1)
		theirs.IncrementProposerPriority(1)
	}
}

func TestGenesisSurvivesCometBFTsEncoding(t *testing.T) {
	g := chaintest.Genesis(2, 1)
	g.InitialHeight, g.AppHash, g.AppState = 9, []byte{1}, json.RawMessage(`{"a":1}`)
	g.Params.MaxGas, g.Params.AppVersion, g.Params.VoteExtensionsEnableHeight = 11, 12, 13
	doc := comet.Genesis(g)
	check(t, doc.ValidateAndComplete())
	text, err := cmtjson.Marshal(doc)
	check(t, err)
	got, err := chain.ParseGenesis(text)
	check(t, err)
	if got.Hash() != g.Hash() || got.Validators[1].Name != "node1" {
		t.Errorf("got %+v, want %+v", got, g)
	}
}

func TestAnEmptyFirstBlockHasNoNulls(t *testing.T) {
	block, _ := chaintest.New(t, 1).Block()
	text, err := cmtjson.Marshal(comet.Block(block))
	check(t, err)
	if bytes.Contains(text, []byte("null")) || !bytes.Contains(text, []byte(`"last_block_id":{"hash":"","parts":{"total":0,"hash":""}}`)) {
		t.Errorf("got %s", text)
	}
}
