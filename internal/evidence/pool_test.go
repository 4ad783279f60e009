package evidence

import (
	"errors"
	"math"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

func TestEvidenceIsFormedAfterItsHeightAndAlikeOnEveryNode(t *testing.T) {
	g := aged(100, 100)
	g.Params.VoteExtensionsEnableHeight = 1
	early, late := newFixture(t, g), newFixture(t, g)
	// The offender's power and place in the set change right after its offence.
	promotion := chain.Outcome{ValidatorUpdates: []chain.ValidatorUpdate{{PubKey: early.Keys[2].PubKey(), Power: 50}}}
	early.commitWith(promotion)
	late.commitWith(promotion)
	extended, forNil := early.Vote(2, chain.Precommit, 0, chaintest.BlockID("a")), early.Vote(2, chain.Precommit, 0, chain.BlockID{})

	check(t, early.pool.Report(extended, forNil))
	early.wantReaped()
	early.commit()
	bare := *extended
	bare.Extension, bare.ExtensionSignature = nil, nil
	want := &chain.Evidence{VoteA: forNil, VoteB: &bare, ValidatorPower: 1, TotalVotingPower: 6, Timestamp: must(early.store.Head(2)).Header.Time}
	early.wantReaped(want)

	for range 3 {
		late.commit()
	}
	check(t, late.pool.Report(forNil, extended))
	late.wantReaped(want)
	check(t, errors.Join(must(late.pool.Reap(late.State))[0].Validate(), late.judge(want)))
	if len(extended.Extension) == 0 {
		t.Error("the vote that consensus holds has lost its extension")
	}
}

func TestPendingEvidenceOutlivesACrashUntilItIsCommittedOrExpires(t *testing.T) {
	f := newFixture(t, aged(3, 3))
	added, ignored := f.DoubleVote(0, 0), f.DoubleVote(1, 0)
	f.commit()
	undecided := f.DoubleVote(2, 0)
	f.report(undecided)
	check(t, f.pool.Add(added))
	f.crash()
	f.wantReaped(added)

	f.commit(added)
	check(t, f.pool.Add(added)) // a client may try again
	f.report(ignored)
	f.wantReaped(undecided, ignored)
	for range 3 {
		f.commit()
	}
	f.wantReaped(undecided)
	wantError(t, f.pool.Add(ignored), "too old")
	check(t, f.store.Sync())
	if f.crash(); len(f.pool.snapshot()) != 1 {
		t.Errorf("%d offences are stored, want 1", len(f.pool.snapshot()))
	}
}

func TestRollbackLeavesOnlyVotesWhoseSignersAreKnown(t *testing.T) {
	f := newFixture(t, aged(100, 100))
	f.commit()
	state, commit := f.State, f.LastCommit
	var offences []*chain.Evidence
	for range 3 {
		offences = append(offences, f.DoubleVote(0, 0))
		f.report(offences[len(offences)-1])
		f.commit()
	}
	check(t, f.store.Rewind(state, true))
	f.SetState(state, commit)
	f.crash()
	f.wantReaped()
	for range 3 {
		f.commit()
	}
	f.wantReaped(offences[:2]...)
}

func TestProposerGetsWhatFitsInOrderOfArrival(t *testing.T) {
	f := newFixture(t, aged(100, 100))
	a, b, c := f.DoubleVote(2, 0), f.DoubleVote(0, 0), f.DoubleVote(1, 0)
	for _, e := range []*chain.Evidence{a, f.DoubleVote(2, 1), b, c} {
		f.report(e)
	}
	f.commit()
	f.wantReaped(a, b, c)
	f.State.Params.EvidenceMaxBytes = a.Size() + b.Size()
	f.wantReaped(a, b)
	f.State.Params.EvidenceMaxBytes--
	f.wantReaped(a)
	f.State.Params.EvidenceMaxBytes = 0
	f.wantReaped()
}

func TestValidatorCannotCrowdOutEvidenceAgainstOthers(t *testing.T) {
	f := newFixture(t, aged(100, 100))
	for range maxPerValidator {
		f.report(f.DoubleVote(0, 0))
		f.commit()
	}
	excess, other := f.DoubleVote(0, 0), f.DoubleVote(1, 0)
	f.commit()
	wantError(t, f.pool.Add(excess), "16 offences of this validator are pending")
	check(t, f.pool.Add(other))
	f.commit(must(f.pool.Reap(f.State))...)
	check(t, f.pool.Add(excess))
}

func TestPoolIsBounded(t *testing.T) {
	var p Pool
	for i := range maxPending + 1 {
		v := &chain.Vote{Height: 1, ValidatorAddress: chain.Address{byte(i), byte(i >> 8)}}
		if _, err := p.insert(doubleVote{v, v}); errors.Is(err, errFull) != (i == maxPending) {
			t.Fatalf("offence %d: %v", i, err)
		}
	}
}

func TestMostEvidenceFitsTheLargestHeadsFrame(t *testing.T) {
	c := chaintest.New(t, 1)
	c.Next()
	block, _ := c.Block()
	vote := c.Vote(0, chain.Precommit, math.MaxInt32, chaintest.BlockID("a"))
	vote.Height, vote.ValidatorIndex, vote.Timestamp = math.MaxInt64, chain.MaxValidators-1, time.Unix(-1, 1)
	e := &chain.Evidence{VoteA: vote, VoteB: vote, TotalVotingPower: math.MaxInt64, ValidatorPower: math.MaxInt64, Timestamp: vote.Timestamp}
	for range chain.MaxEvidence {
		block.Evidence = append(block.Evidence, e)
	}
	for len(block.LastCommit.Signatures) < chain.MaxValidators {
		block.LastCommit.Signatures = append(block.LastCommit.Signatures, block.LastCommit.Signatures[0])
	}
	if size := proto.Size(block.ToProto()) + 4*rowset.MaxWidth*(1+rowset.RootSize); size > protocols.MaxHeadBytes {
		t.Errorf("a head can have %d bytes", size)
	}
	if size := len(doubleVote{vote, vote}.encode()); size > maxMessageBytes {
		t.Errorf("a message can have %d bytes", size)
	}
}
