package comet_test

import (
	"bytes"
	"math"
	"strings"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestMalformedForgedBlockIsRefusedBeforeCometBFTCanPanic(t *testing.T) {
	c := chaintest.New(t, 2, 1)
	set := c.State.Validators
	block, _, commit := c.Next()
	good, err := comet.EncodeForged(comet.LightBlock(&block.Header, commit, set))
	check(t, err)
	_, err = comet.ParseForged(good)
	check(t, err)
	refuse := func(data []byte, want string) {
		t.Helper()
		if _, err := comet.ParseForged(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	type forged = *cmtproto.LightBlock
	for want, spoil := range map[string]func(forged){
		"lacks its header":         func(p forged) { p.SignedHeader.Commit = nil },
		"block version is 12":      func(p forged) { p.SignedHeader.Header.Version.Block++ },
		"its height is 0":          func(p forged) { p.SignedHeader.Header.Height = 0 },
		"address has 0 bytes":      func(p forged) { p.SignedHeader.Header.ProposerAddress = nil },
		"a hash has 1 bytes":       func(p forged) { p.SignedHeader.Header.DataHash = []byte{1} },
		"a hash has 2 bytes":       func(p forged) { p.SignedHeader.Commit.BlockID.PartSetHeader.Hash = []byte{1, 2} },
		"its round is -1":          func(p forged) { p.SignedHeader.Commit.Round = -1 },
		"entry 0 of its commit":    func(p forged) { p.SignedHeader.Commit.Signatures[0].BlockIdFlag = 4 },
		"entry 1 of its commit":    func(p forged) { p.SignedHeader.Commit.Signatures[1].BlockIdFlag = cmtproto.BlockIDFlagAbsent },
		"commit is malformed":      func(p forged) { p.SignedHeader.Commit.Signatures[0].ValidatorAddress = nil },
		"neither Ed25519":          func(p forged) { p.ValidatorSet.Validators[0].PubKey.Sum = nil },
		"power is negative":        func(p forged) { p.ValidatorSet.Validators[0].VotingPower = -1 },
		"too much power":           func(p forged) { p.ValidatorSet.Validators[1].VotingPower = math.MaxInt64 / 8 },
		"proposer: it is missing":  func(p forged) { p.ValidatorSet.Proposer = nil },
		"not among its validators": func(p forged) { p.ValidatorSet.Validators = nil },
		"not encoded as CometBFT":  func(p forged) { p.ValidatorSet.TotalVotingPower = 3 },
	} {
		var p cmtproto.LightBlock
		check(t, p.Unmarshal(good))
		spoil(&p)
		data, err := p.Marshal()
		check(t, err)
		refuse(data, want)
	}

	emptyEntries := bytes.Repeat([]byte{0x22, 0}, 100_000)
	refuse(protowire.AppendBytes([]byte{0x0a}, protowire.AppendBytes([]byte{0x12}, emptyEntries)), "too many fields")
}
