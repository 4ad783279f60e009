package replica

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/hint"
	"github.com/rowcast/rowcast/consensus/internal/voting"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

const onlyPeer gossip.PeerID = 1

// follower is a replica that signs nothing, and its runtime. The test chooses which
// inputs share a batch, and only the check lane runs.
type follower struct {
	*Replica
	t        *testing.T
	chain    *chaintest.Chain
	checks   []Job
	expelled int
}

func newFollower(t *testing.T) *follower { return newSigningFollower(t, nil) }

func newSigningFollower(t *testing.T, key Signer) *follower {
	f := &follower{t: t, chain: chaintest.New(t, 1, 1, 1, 1)}
	var err error
	f.Replica, err = New(Config{
		State: f.chain.State, Timeouts: voting.Timeouts{Propose: time.Second, Vote: time.Second},
		Runtime: f, Signer: key, Codec: f.chain.Codec, Verifier: chain.NewVerifier(chaintest.ChainID),
		Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	f.Core().Gossip().AddPeer(onlyPeer)
	f.Core().Gossip().SetWarm(true)
	f.Core().Gossip().SetStock(1 << 20)
	return f
}

func (f *follower) Now() time.Time                                 { return f.chain.Genesis.Time }
func (*follower) Send(gossip.PeerID, protocols.Message)            {}
func (f *follower) Expel(gossip.PeerID, error)                     { f.expelled++ }
func (*follower) SendData(gossip.PeerID, func() protocols.Message) {}
func (*follower) Publish(core.Event)                               {}

func (f *follower) Start(lane Lane, job Job) {
	if lane == CheckLane {
		f.checks = append(f.checks, job)
	}
}

func (f *follower) receive(m protocols.Message) {
	f.t.Helper()
	in, err := f.Verify(m)
	if err == nil {
		err = f.Apply(onlyPeer, in)
	}
	if err != nil {
		f.t.Fatalf("the peer is blamed for its %T: %v", m, err)
	}
}

func (f *follower) proposal(id chain.BlockID, head *chain.Head) protocols.Proposal {
	return protocols.Proposal{Proposal: f.chain.Proposal(0, -1, id), Head: head, Following: chain.NewBits(int(id.Data.Rows))}
}

// overtake moves the replica on as blocksync would, with a block of these transactions.
func (f *follower) overtake(txs ...[]byte) *chain.Block {
	block, _, commit := f.chain.Next(txs...)
	f.clerk.advance(f.chain.State, commit)()
	return block
}

func (f *follower) runChecks() {
	for _, job := range f.checks {
		then, err := job(context.Background())
		if err != nil {
			f.t.Fatal(err)
		}
		if then != nil {
			then()
		}
	}
	f.checks = nil
}

func TestHintThatComesAsItsHeightEndsIsDropped(t *testing.T) {
	f := newFollower(t)
	block, _ := f.chain.Block(make([]byte, 20<<10))
	proposal := f.proposal(block.ID(), block.Head)
	proposal.HintFollows = true
	f.receive(proposal)
	f.Flush()

	f.receive(*hint.Make(f.chain.Codec.Format(), block))
	f.overtake(block.Txs...)
	f.Flush()
	if len(f.checks) != 1 {
		t.Fatalf("the hint led to %d jobs, want 1", len(f.checks))
	}
	f.runChecks()
	if len(f.drafts) > 0 || len(f.squares.sets) > 0 {
		t.Fatalf("%d drafts and %d squares outlive their height", len(f.drafts), len(f.squares.sets))
	}
}

func TestBlockIsNotCheckedAgainstALaterState(t *testing.T) {
	f := newFollower(t)
	block, rows := f.chain.Block([]byte("tx"))
	f.receive(f.proposal(block.ID(), block.Head))
	f.Flush()

	f.receive(protocols.BlockRow{Height: 1, Data: block.ID().Data, Row: rows.DataRows()[0]})
	f.overtake(block.Txs...)
	f.Flush()
	if len(f.checks) > 0 {
		t.Fatal("a block of the previous height is checked")
	}
}

func TestLateHeadIsNoFaultWhenAProposerNamesItAgain(t *testing.T) {
	f := newFollower(t)
	old := f.overtake([]byte("tx"))
	f.Flush()
	f.receive(f.proposal(old.ID(), nil))
	f.Flush()

	f.receive(protocols.Head{Head: old.Head})
	if len(f.Core().Gossip().Missing()) != 1 {
		t.Fatal("a head of the previous height was taken")
	}
	if _, err := f.Verify(f.proposal(old.ID(), old.Head)); err == nil {
		t.Fatal("a peer that attaches it to the proposal is not blamed")
	}
}

func TestLockComesBackWhenARolledBackNodeReachesItsHeightAgain(t *testing.T) {
	files, key := vfs.NewMem(), chaintest.Key(0)
	if err := signer.Create(files, "state"); err != nil {
		t.Fatal(err)
	}
	sign, err := signer.Open(files, "state", key, chaintest.ChainID)
	if err != nil {
		t.Fatal(err)
	}
	locked := chain.BlockID{Hash: chain.Hash{1}, Data: chain.DataID{Rows: 2, Root: chain.Hash{2}}}
	vote := &chain.Vote{Type: chain.Precommit, Height: 2, Round: 3, BlockID: locked, Timestamp: time.Now(), ValidatorAddress: key.PubKey().Address()}
	if err := sign.SignVote(vote, false); err != nil {
		t.Fatal(err)
	}

	f := newSigningFollower(t, sign)
	f.overtake()
	if m := f.Core().Machine(); m.Locked() != (voting.Choice{Round: 3, ID: locked}) || m.Round() != 3 {
		t.Fatalf("in round %d with the lock %+v", m.Round(), m.Locked())
	}
}

func TestHeadVerifiedBeforeItsHeightEndedIsNotKeptAfterIt(t *testing.T) {
	f := newFollower(t)
	block, _ := f.chain.Block()
	f.receive(f.proposal(block.ID(), nil))
	f.Flush()
	late, err := f.Verify(protocols.Head{Head: block.Head})
	if err != nil || late.IsEmpty() {
		t.Fatalf("the head is not wanted: %v", err)
	}
	f.overtake([]byte("another block"))
	f.Flush()
	f.receive(f.proposal(block.ID(), nil))

	if err := f.Apply(onlyPeer, late); err != nil || len(f.Core().Gossip().Missing()) != 1 {
		t.Fatalf("the head was taken, or blamed on the peer: %v", err)
	}
}

// nextHeight returns the block above the one that the follower is deciding, as its proposer sends it.
func (f *follower) nextHeight() (overtake func(), messages []protocols.Message) {
	_, _, commit := f.chain.Next()
	state := f.chain.State
	block, rows := f.chain.Block(make([]byte, 1500))
	proposal := f.proposal(block.ID(), block.Head)
	messages = append(messages, proposal)
	for _, row := range rows.DataRows() {
		proposal.Following.Set(row.Index)
		messages = append(messages, protocols.BlockRow{Height: state.Height(), Data: block.ID().Data, Row: row})
	}
	return func() { f.clerk.advance(state, commit)() }, messages
}

func TestBlockThatComesAHeightEarlyIsKept(t *testing.T) {
	for before := range 3 { // messages come before the height ends, and the rest just after
		f := newFollower(t)
		overtake, messages := f.nextHeight()
		for _, m := range messages[:before] {
			f.receive(m)
			f.Flush()
		}
		overtake()
		for _, m := range messages[before:] {
			f.receive(m)
		}
		if f.Flush(); len(f.checks) != 1 {
			t.Errorf("with %d messages early, %d blocks are whole", before, len(f.checks))
		}
	}
}

func TestEarlyMessagesAreVerifiedInTheEnd(t *testing.T) {
	f := newFollower(t)
	overtake, messages := f.nextHeight()
	messages[0].(protocols.Proposal).Proposal.Signature[0]++
	f.receive(messages[0])
	overtake()
	if f.Flush(); f.expelled != 1 || f.Core().Machine().CurrentProposal() != nil {
		t.Errorf("a forged proposal was taken, or its sender expelled %d times", f.expelled)
	}
}

func TestEarlyMessagesHaveABound(t *testing.T) {
	for share, flood := range map[int]protocols.Message{
		2*4 + earlySpareCount: protocols.HasVote{Height: 2, Type: chain.Prevote},
		10:                    protocols.Hint{Height: 2, IDs: make([]byte, earlyBytesPerPeer/10)},
	} {
		f := newFollower(t)
		for peer := range gossip.PeerID(30) {
			f.Core().Gossip().AddPeer(100 + peer)
		}
		in, _ := f.Verify(flood)
		send := func(peer gossip.PeerID, count int) (kept int) {
			for range count {
				_ = f.Apply(100+peer, in)
			}
			return len(f.early.waiting)
		}
		// Half of what a peer sent could promise the other half, so it is all or nothing.
		if full, over := send(1, share), send(1, 5); full != share || over != 0 {
			t.Errorf("%T: a peer has %d kept of its share of %d, and %d once it is over", flood, full, share, over)
		}
		for peer := range gossip.PeerID(20) {
			send(2+peer, share)
		}
		if len(f.early.waiting) != earlyShares*share {
			t.Errorf("%T: all peers have %d kept", flood, len(f.early.waiting))
		}
	}
}

func TestMessageThatWasEarlyWhenReadDoesNotWaitBehindALaterHeight(t *testing.T) {
	f := newFollower(t)
	overtake, messages := f.nextHeight()
	proposal, _ := f.Verify(messages[0])
	overtake()
	f.Flush()
	f.receive(protocols.HasVote{Height: 3, Type: chain.Prevote})
	_ = f.Apply(onlyPeer, proposal)
	if f.Flush(); f.Core().Machine().CurrentProposal() == nil {
		t.Error("the proposal is still waiting")
	}
}
