package chain_test

import (
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func TestOnlyOneNanosecondOverWholeSecondsEnablesAttacks(t *testing.T) {
	for age, want := range map[time.Duration]bool{
		48*time.Hour + 1: true, time.Second + 1: true,
		48 * time.Hour: false, 48*time.Hour + 2: false, 48*time.Hour - 1: false, time.Millisecond + 1: false, 1: false,
	} {
		if got := (chain.Params{EvidenceMaxAge: age}).AttacksEnabled(); got != want {
			t.Errorf("with an age of %v it is %v", age, got)
		}
	}
	if chain.DefaultParams().AttacksEnabled() {
		t.Error("the default parameters have it on")
	}
}

func TestMalformedAttackIsRefused(t *testing.T) {
	c := chaintest.New(t, 1, 1)
	c.Next()
	_, err := chain.EvidenceFromProto(c.OuterAttack(1, 0, 1).ToProto())
	check(t, err)
	for want, spoil := range map[string]func(*pb.Evidence){
		"both a double vote":   func(p *pb.Evidence) { p.ValidatorPower = 1 },
		"vote is missing":      func(p *pb.Evidence) { p.VoteA = c.DoubleVote(0, 0).VoteA.ToProto() },
		"common height is 0":   func(p *pb.Evidence) { p.Attack.CommonHeight = 0 },
		"common height is 2":   func(p *pb.Evidence) { p.Attack.CommonHeight = 2 },
		"the forged height, 0": func(p *pb.Evidence) { p.Attack.Forged = p.Attack.Forged[:3] },
		"total power of 0":     func(p *pb.Evidence) { p.TotalVotingPower = 0 },
		"95 bytes are no list": func(p *pb.Evidence) { p.Attack.Culprits = p.Attack.Culprits[1:] },
		"up to 10000 culprits": func(p *pb.Evidence) { p.Attack.Culprits = make([]byte, 48*(chain.MaxValidators+1)) },
		"the limit is 1048576": func(p *pb.Evidence) { p.Attack.Forged = append(p.Attack.Forged, make([]byte, chain.MaxAttackBytes)...) },
	} {
		p := c.OuterAttack(1, 0, 1).ToProto()
		spoil(p)
		_, err := chain.EvidenceFromProto(p)
		wantError(t, err, want)
	}
}
