package chain_test

import (
	"bytes"
	"math"
	"strings"
	"testing"
	"time"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmt "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

const maxTotalPower = math.MaxInt64 / 8

var blockA, blockB, noBlock = chaintest.BlockID("a"), chaintest.BlockID("b"), chain.BlockID{}

func check(t chaintest.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func sameBytes(t chaintest.TB, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s is %X, want %X", what, got, want)
	}
}

func sameHash(t chaintest.TB, what string, got chain.Hash, want []byte) {
	t.Helper()
	sameBytes(t, what, got[:], want)
}

// extendedChain has vote extensions from its first block.
func extendedChain(t chaintest.TB, powers ...int64) *chaintest.Chain {
	g := chaintest.Genesis(powers...)
	g.Params.VoteExtensionsEnableHeight = 1
	return chaintest.FromGenesis(t, g)
}

// fakeKey is for tests that never sign.
func fakeKey(n int) chain.PubKey { return chain.PubKey{byte(n), byte(n >> 8)} }

// Generators of well-formed values.

func drawBytes(t *rapid.T, low, high int) []byte {
	if b := rapid.SliceOfN(rapid.Byte(), low, high).Draw(t, "bytes"); len(b) > 0 {
		return b
	}
	return nil
}

func drawHash(t *rapid.T) chain.Hash           { return chain.Hash(drawBytes(t, 32, 32)) }
func drawAddress(t *rapid.T) chain.Address     { return chain.Address(drawBytes(t, 20, 20)) }
func drawSignature(t *rapid.T) chain.Signature { return chain.Signature(drawBytes(t, 64, 64)) }
func drawHeight(t *rapid.T) int64              { return rapid.Int64Min(1).Draw(t, "height") }
func drawRound(t *rapid.T) int32               { return rapid.Int32Min(0).Draw(t, "round") }

func drawChainID(t *rapid.T) string {
	return rapid.StringOfN(rapid.RuneFrom([]rune("abc-_1é")), 1, 50, 50).Draw(t, "chain id")
}

func drawTime(t *rapid.T) time.Time {
	seconds := rapid.Int64Range(-62135596800, 253402300799).Draw(t, "seconds")
	return time.Unix(seconds, rapid.Int64Range(0, 999_999_999).Draw(t, "nanos")).UTC()
}

func drawBlockID(t *rapid.T) chain.BlockID {
	rows := uint32(1) << rapid.IntRange(1, 10).Draw(t, "log rows")
	return chain.BlockID{Hash: drawHash(t), Data: chain.DataID{Rows: rows, Root: drawHash(t)}}
}

func drawBlockIDOrNil(t *rapid.T) chain.BlockID {
	if rapid.Bool().Draw(t, "nil") {
		return noBlock
	}
	return drawBlockID(t)
}

func drawHeader(t *rapid.T) *chain.Header {
	return &chain.Header{
		AppVersion: rapid.Uint64().Draw(t, "app version"), ChainID: drawChainID(t), Height: drawHeight(t),
		Time: drawTime(t), LastBlockID: drawBlockIDOrNil(t), LastCommitHash: drawHash(t), DataHash: drawHash(t),
		ValidatorsHash: drawHash(t), NextValidatorsHash: drawHash(t), ConsensusHash: drawHash(t),
		AppHash: drawBytes(t, 0, 200), LastResultsHash: drawHash(t), EvidenceHash: drawHash(t),
		ProposerAddress: drawAddress(t),
	}
}

func drawVote(t *rapid.T) *chain.Vote {
	v := &chain.Vote{
		Type: chain.VoteType(rapid.IntRange(1, 2).Draw(t, "type")), Height: drawHeight(t), Round: drawRound(t),
		BlockID: drawBlockIDOrNil(t), Timestamp: drawTime(t), ValidatorAddress: drawAddress(t),
		ValidatorIndex: rapid.Int32Range(0, chain.MaxValidators-1).Draw(t, "index"), Signature: drawSignature(t),
	}
	if v.Type == chain.Precommit && !v.BlockID.IsZero() && rapid.Bool().Draw(t, "extended") {
		v.Extension, v.ExtensionSignature = drawBytes(t, 0, 300), drawBytes(t, 64, 64)
	}
	return v
}

func drawProposal(t *rapid.T) *chain.Proposal {
	round := drawRound(t)
	return &chain.Proposal{
		Height: drawHeight(t), Round: round, POLRound: rapid.Int32Range(-1, round-1).Draw(t, "pol round"),
		BlockID: drawBlockID(t), Timestamp: drawTime(t), Signature: drawSignature(t),
	}
}

func drawCommit(t *rapid.T, size int) *chain.Commit {
	c := &chain.Commit{Height: drawHeight(t), Round: drawRound(t), BlockID: drawBlockID(t)}
	for range size {
		s := chain.CommitSig{Flag: chain.SigFlag(rapid.IntRange(1, 3).Draw(t, "flag"))}
		if s.Flag != chain.SigAbsent {
			s.ValidatorAddress, s.Timestamp, s.Signature = drawAddress(t), drawTime(t), drawSignature(t)
		}
		if s.Flag == chain.SigCommit && rapid.Bool().Draw(t, "extended") {
			s.Extension, s.ExtensionSignature = drawBytes(t, 0, 300), drawBytes(t, 64, 64)
		}
		c.Signatures = append(c.Signatures, s)
	}
	return c
}

// drawEvidence takes the order of the votes from CometBFT.
func drawEvidence(t *rapid.T) *chain.Evidence {
	a := drawVote(t)
	a.Extension, a.ExtensionSignature = nil, nil
	b := *a
	b.BlockID, b.Timestamp, b.Signature = drawBlockID(t), drawTime(t), drawSignature(t)
	if rapid.Bool().Draw(t, "same header") {
		b.BlockID.Hash = a.BlockID.Hash
	}
	if a.BlockID == b.BlockID {
		b.BlockID.Data.Root[0]++
	}
	total := rapid.Int64Range(1, maxTotalPower).Draw(t, "total")
	e := &chain.Evidence{
		VoteA: a, VoteB: &b, Timestamp: drawTime(t),
		TotalVotingPower: total, ValidatorPower: rapid.Int64Range(1, total).Draw(t, "power"),
	}
	if cometBlockID(a.BlockID).Key() > cometBlockID(b.BlockID).Key() {
		e.VoteA, e.VoteB = e.VoteB, e.VoteA
	}
	return e
}

func drawParams(t *rapid.T) chain.Params {
	p := chain.Params{
		MaxBytes:                   rapid.OneOf(rapid.Just[int64](-1), rapid.Int64Range(1, chain.MaxBlockBytes)).Draw(t, "max bytes"),
		MaxGas:                     rapid.Int64Min(-1).Draw(t, "max gas"),
		EvidenceMaxAgeBlocks:       rapid.Int64Min(1).Draw(t, "age in blocks"),
		EvidenceMaxAge:             time.Duration(rapid.Int64Min(1).Draw(t, "age")),
		PubKeyTypes:                []string{"ed25519"},
		AppVersion:                 rapid.Uint64().Draw(t, "app version"),
		VoteExtensionsEnableHeight: rapid.Int64Range(0, 8).Draw(t, "enable height"),
	}
	p.EvidenceMaxBytes = rapid.Int64Range(0, max(p.MaxBytes, 0)).Draw(t, "evidence bytes")
	return p
}

// drawUpdates favours ties and powers near the limit. Keys come from a pool of 12.
func drawUpdates(t *rapid.T, minPower, maxPower int64, minLen int) []chain.ValidatorUpdate {
	power := rapid.OneOf(rapid.Int64Range(minPower, 3), rapid.Int64Range(minPower, maxPower), rapid.Just(maxPower))
	var updates []chain.ValidatorUpdate
	for _, n := range rapid.SliceOfNDistinct(rapid.IntRange(0, 11), minLen, 8, rapid.ID).Draw(t, "keys") {
		updates = append(updates, chain.ValidatorUpdate{PubKey: fakeKey(n), Power: power.Draw(t, "power")})
	}
	return updates
}

func drawGenesis(t *rapid.T) *chain.Genesis {
	g := &chain.Genesis{
		Time: time.Unix(rapid.Int64Range(0, 1<<33).Draw(t, "time"), 7).UTC(), ChainID: drawChainID(t),
		InitialHeight: rapid.Int64Range(1, 4).Draw(t, "initial height"), Params: drawParams(t), AppHash: drawBytes(t, 0, 32),
	}
	for _, u := range drawUpdates(t, 1, 1000, 1) {
		g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: u.PubKey, Power: u.Power, Name: drawChainID(t)})
	}
	return g
}

// The same values in CometBFT's types.

func cometBlockID(id chain.BlockID) cmt.BlockID {
	if id.IsZero() {
		return cmt.BlockID{}
	}
	return cmt.BlockID{Hash: id.Hash[:], PartSetHeader: cmt.PartSetHeader{Total: id.Data.Rows, Hash: id.Data.Root[:]}}
}

func cometHeader(h *chain.Header) *cmt.Header {
	return &cmt.Header{
		Version: cmtversion.Consensus{Block: chain.BlockVersion, App: h.AppVersion}, ChainID: h.ChainID,
		Height: h.Height, Time: h.Time, LastBlockID: cometBlockID(h.LastBlockID), LastCommitHash: h.LastCommitHash[:],
		DataHash: h.DataHash[:], ValidatorsHash: h.ValidatorsHash[:], NextValidatorsHash: h.NextValidatorsHash[:],
		ConsensusHash: h.ConsensusHash[:], AppHash: h.AppHash, LastResultsHash: h.LastResultsHash[:],
		EvidenceHash: h.EvidenceHash[:], ProposerAddress: h.ProposerAddress[:],
	}
}

func cometVote(v *chain.Vote) *cmt.Vote {
	return &cmt.Vote{
		Type: cmtproto.SignedMsgType(v.Type), Height: v.Height, Round: v.Round, BlockID: cometBlockID(v.BlockID),
		Timestamp: v.Timestamp, ValidatorAddress: v.ValidatorAddress[:], ValidatorIndex: v.ValidatorIndex,
		Signature: v.Signature[:], Extension: v.Extension, ExtensionSignature: v.ExtensionSignature,
	}
}

func cometCommit(c *chain.Commit) *cmt.Commit {
	out := &cmt.Commit{Height: c.Height, Round: c.Round, BlockID: cometBlockID(c.BlockID)}
	for _, s := range c.Signatures {
		sig := cmt.NewCommitSigAbsent()
		if s.Flag != chain.SigAbsent {
			sig = cmt.CommitSig{
				BlockIDFlag: cmt.BlockIDFlag(s.Flag), ValidatorAddress: s.ValidatorAddress[:],
				Timestamp: s.Timestamp, Signature: s.Signature[:],
			}
		}
		out.Signatures = append(out.Signatures, sig)
	}
	return out
}

func cometEvidence(e *chain.Evidence) *cmt.DuplicateVoteEvidence {
	return &cmt.DuplicateVoteEvidence{
		VoteA: cometVote(e.VoteA), VoteB: cometVote(e.VoteB),
		TotalVotingPower: e.TotalVotingPower, ValidatorPower: e.ValidatorPower, Timestamp: e.Timestamp,
	}
}

func cometValidators(updates []chain.ValidatorUpdate) []*cmt.Validator {
	var vals []*cmt.Validator
	for _, u := range updates {
		vals = append(vals, cmt.NewValidator(cmted25519.PubKey(u.PubKey[:]), u.Power))
	}
	return vals
}

func cometParams(p chain.Params) *cmt.ConsensusParams {
	return &cmt.ConsensusParams{
		Block:     cmt.BlockParams{MaxBytes: p.MaxBytes, MaxGas: p.MaxGas},
		Evidence:  cmt.EvidenceParams{MaxAgeNumBlocks: p.EvidenceMaxAgeBlocks, MaxAgeDuration: p.EvidenceMaxAge, MaxBytes: p.EvidenceMaxBytes},
		Validator: cmt.ValidatorParams{PubKeyTypes: p.PubKeyTypes},
		Version:   cmt.VersionParams{App: p.AppVersion},
		ABCI:      cmt.ABCIParams{VoteExtensionsEnableHeight: p.VoteExtensionsEnableHeight},
	}
}

func cometGenesis(t chaintest.TB, g *chain.Genesis) *cmt.GenesisDoc {
	t.Helper()
	data, err := g.MarshalJSON()
	check(t, err)
	doc, err := cmt.GenesisDocFromJSON(data)
	check(t, err)
	return doc
}
