package chain_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// roundTrip checks that want survives the wire. Then it damages the bytes: they
// must be refused, or decode to something that survives the wire in its turn.
func roundTrip[M proto.Message, T interface{ ToProto() M }](t *rapid.T, want T, fromProto func(M) (T, error)) {
	t.Helper()
	encode := func(v T) []byte {
		data, err := proto.Marshal(v.ToProto())
		check(t, err)
		return data
	}
	decode := func(data []byte) (v T, err error) {
		m := want.ToProto().ProtoReflect().New().Interface().(M)
		if err := proto.Unmarshal(data, m); err != nil {
			return v, err
		}
		return fromProto(m)
	}
	data := encode(want)
	got, err := decode(data)
	check(t, err)
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}

	for range 10 {
		damaged := bytes.Clone(data)
		damaged[rapid.IntRange(0, len(data)-1).Draw(t, "position")] = rapid.Byte().Draw(t, "byte")
		if v, err := decode(damaged); err == nil {
			again, err := decode(encode(v))
			check(t, err)
			sameBytes(t, "second encoding", encode(again), encode(v))
		}
	}
}

func TestValuesSurviveTheWire(t *testing.T) {
	block, _ := chaintest.New(t, 1).Block()
	rapid.Check(t, func(t *rapid.T) {
		commit := drawCommit(t, rapid.IntRange(1, 5).Draw(t, "size"))
		head := &chain.Head{Header: *drawHeader(t), DAHeader: block.DAHeader, LastCommit: commit.WithoutExtensions()}
		for range rapid.IntRange(0, 2).Draw(t, "evidence") {
			head.Evidence = append(head.Evidence, drawEvidence(t))
		}
		roundTrip(t, drawBlockID(t), chain.BlockIDFromProto)
		roundTrip(t, drawVote(t), chain.VoteFromProto)
		roundTrip(t, drawProposal(t), chain.ProposalFromProto)
		roundTrip(t, drawEvidence(t), chain.EvidenceFromProto)
		roundTrip(t, commit, chain.CommitFromProto)
		roundTrip(t, head, chain.HeadFromProto)
		roundTrip(t, block.Head, chain.HeadFromProto)

		g := drawGenesis(t)
		state, err := chain.NewState(g)
		check(t, err)
		roundTrip(t, state, chain.StateFromProto)
		state, err = state.Next(blockA, &chain.Header{Height: state.Height(), Time: drawTime(t)}, chain.Outcome{ResultsHash: drawHash(t)})
		check(t, err)
		roundTrip(t, state, chain.StateFromProto)
		g.Validators = nil
		state, err = chain.NewState(g)
		check(t, err)
		roundTrip(t, state, chain.StateFromProto)
	})
}

func errorOf[T any](_ T, err error) error { return err }

func TestMissingMessagesAreErrors(t *testing.T) {
	for _, err := range []error{
		errorOf(chain.HeaderFromProto(nil)), errorOf(chain.HeadFromProto(nil)), errorOf(chain.VoteFromProto(nil)),
		errorOf(chain.ProposalFromProto(nil)), errorOf(chain.CommitFromProto(nil)), errorOf(chain.EvidenceFromProto(nil)),
		errorOf(chain.ValidatorSetFromProto(nil)), errorOf(chain.ParamsFromProto(nil)), errorOf(chain.StateFromProto(nil)),
		errorOf(chain.HeadFromProto(&pb.Head{})), errorOf(chain.EvidenceFromProto(&pb.Evidence{})), errorOf(chain.StateFromProto(&pb.State{})),
	} {
		wantError(t, err, "missing")
	}
}

func TestMalformedVotesAreRefused(t *testing.T) {
	vote := extendedChain(t, 1).Vote(0, chain.Precommit, 0, blockA)
	for want, damage := range map[string]func(*pb.Vote){
		"vote type 0":                 func(p *pb.Vote) { p.Type = 0 },
		"vote type 258":               func(p *pb.Vote) { p.Type = 258 },
		"height 0":                    func(p *pb.Vote) { p.Height = 0 },
		"round -1":                    func(p *pb.Vote) { p.Round = -1 },
		"index -1":                    func(p *pb.Vote) { p.ValidatorIndex = -1 },
		"index 10000":                 func(p *pb.Vote) { p.ValidatorIndex = chain.MaxValidators },
		"1 rows":                      func(p *pb.Vote) { p.BlockId.Rows = 1 },
		"6 rows":                      func(p *pb.Vote) { p.BlockId.Rows = 6 },
		"2048 rows":                   func(p *pb.Vote) { p.BlockId.Rows = 2048 },
		"data root has 31":            func(p *pb.Vote) { p.BlockId.DataRoot = p.BlockId.DataRoot[1:] },
		"address has 21":              func(p *pb.Vote) { p.ValidatorAddress = append(p.ValidatorAddress, 0) },
		"vote: signature has 0":       func(p *pb.Vote) { p.Signature = nil },
		"extension signature has 0":   func(p *pb.Vote) { p.ExtensionSignature = nil },
		"extension has 1048577":       func(p *pb.Vote) { p.Extension = make([]byte, chain.MaxExtensionBytes+1) },
		"only a precommit":            func(p *pb.Vote) { p.Type = 1 },
		"a precommit for a block can": func(p *pb.Vote) { p.BlockId = nil },
	} {
		p := vote.ToProto()
		damage(p)
		wantError(t, errorOf(chain.VoteFromProto(p)), want)
	}
}

func TestMalformedProposalsAreRefused(t *testing.T) {
	c := chaintest.New(t, 1)
	wantError(t, errorOf(chain.ProposalFromProto(c.Proposal(2, 2, blockA).ToProto())), "proof-of-lock round 2")
	wantError(t, errorOf(chain.ProposalFromProto(c.Proposal(2, -2, blockA).ToProto())), "proof-of-lock round -2")
	wantError(t, errorOf(chain.ProposalFromProto(c.Proposal(2, 1, noBlock).ToProto())), "block id is missing")
}

func TestEveryTimestampOnTheWireIsRangeChecked(t *testing.T) {
	c := chaintest.New(t, 1)
	block, _, commit := c.Next()
	for _, bad := range []struct {
		seconds int64
		nanos   uint32
		want    string
	}{
		{math.MaxInt64, 0, "years"}, {math.MinInt64, 0, "years"}, {253402300800, 0, "years"}, {-62135596801, 0, "years"},
		{0, 1e9, "nanoseconds"}, {0, math.MaxUint32, "nanoseconds"},
	} {
		vote, proposal, header := commit.Vote(0).ToProto(), c.Proposal(0, -1, blockA).ToProto(), block.Header.ToProto()
		evidence, state, packed := doubleVote(c).ToProto(), c.State.ToProto(), commit.ToProto()
		vote.Seconds, vote.Nanos = bad.seconds, bad.nanos
		proposal.Seconds, proposal.Nanos = bad.seconds, bad.nanos
		header.Seconds, header.Nanos = bad.seconds, bad.nanos
		evidence.Seconds, evidence.Nanos = bad.seconds, bad.nanos
		state.LastSeconds, state.LastNanos = bad.seconds, bad.nanos
		binary.BigEndian.PutUint64(packed.Signatures[21:], uint64(bad.seconds))
		binary.BigEndian.PutUint32(packed.Signatures[29:], bad.nanos)
		for _, err := range []error{
			errorOf(chain.VoteFromProto(vote)), errorOf(chain.ProposalFromProto(proposal)), errorOf(chain.HeaderFromProto(header)),
			errorOf(chain.EvidenceFromProto(evidence)), errorOf(chain.StateFromProto(state)), errorOf(chain.CommitFromProto(packed)),
		} {
			wantError(t, err, bad.want)
		}
	}
}

func TestPackedListsAreBoundedAndWhole(t *testing.T) {
	c := extendedChain(t, 1)
	commit := c.Commit(0, blockA).ToProto()
	whole := commit.Signatures
	const plainEntry = 97
	for n := 1; n < len(whole); n++ {
		commit.Signatures = whole[:n]
		wantError(t, errorOf(chain.CommitFromProto(commit)), "cut short")
	}
	commit.Signatures = append([]byte{4}, whole[1:plainEntry]...)
	wantError(t, errorOf(chain.CommitFromProto(commit)), "unknown flag 4")
	commit.Signatures = bytes.Repeat([]byte{byte(chain.SigAbsent)}, chain.MaxValidators+1)
	wantError(t, errorOf(chain.CommitFromProto(commit)), "more than 10000")

	block, _ := c.Block()
	block.Evidence = []*chain.Evidence{doubleVote(chaintest.New(t, 1))}
	head := block.ToProto()
	one := head.Evidence
	head.Evidence = bytes.Repeat(one, 1001)
	wantError(t, errorOf(chain.HeadFromProto(head)), "more than 1000")
	head.Evidence = one[:len(one)-1]
	wantError(t, errorOf(chain.HeadFromProto(head)), "unexpected EOF")
}

func TestDamagedValidatorSetsAreRefused(t *testing.T) {
	vals := chaintest.New(t, 3, 2, 1).State.Validators
	for want, damage := range map[string]func(*pb.ValidatorSet){
		"0 validators":     func(p *pb.ValidatorSet) { p.Validators = nil },
		"public key has 0": func(p *pb.ValidatorSet) { p.Validators[1] = nil },
		"listed twice":     func(p *pb.ValidatorSet) { p.Validators[2].PubKey = p.Validators[0].PubKey },
		"out of order":     func(p *pb.ValidatorSet) { p.Validators[2].Power = 9 },
		"has power 0":      func(p *pb.ValidatorSet) { p.Validators[2].Power = 0 },
		"total power":      func(p *pb.ValidatorSet) { p.Validators[0].Power = math.MaxInt64 },
		"proposer index 3": func(p *pb.ValidatorSet) { p.ProposerIndex = 3 },
	} {
		p := vals.ToProto()
		damage(p)
		wantError(t, errorOf(chain.ValidatorSetFromProto(p)), want)
	}
}
