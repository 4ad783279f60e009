package protocols

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols/pb"
	"github.com/rowcast/rowcast/rowset"
)

func TestEveryMessageSurvivesTheWire(t *testing.T) {
	all := samples(t)
	if kinds := new(pb.Envelope).ProtoReflect().Descriptor().Fields().Len(); len(all) != kinds {
		t.Fatalf("%d samples for %d kinds of message", len(all), kinds)
	}
	for _, want := range all {
		frame, err := Encode(want)
		if err != nil {
			t.Fatal(err)
		}
		got, err := Decode(frame)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestInvalidMessagesAreRefusedWithTheReason(t *testing.T) {
	type e = pb.Envelope
	for _, c := range []struct {
		kind   Message
		spoil  func(*e)
		reason string
	}{
		{NewRoundStep{}, func(e *e) { e.GetNewRoundStep().Height = 0 }, "height 0"},
		{NewRoundStep{}, func(e *e) { e.GetNewRoundStep().Round = -1 }, "round -1"},
		{NewRoundStep{}, func(e *e) { e.GetNewRoundStep().Step = 9 }, "unknown step"},
		{NewRoundStep{}, func(e *e) { e.GetNewRoundStep().Step = 257 }, "unknown code"},
		{NewRoundStep{}, func(e *e) { e.GetNewRoundStep().LastCommitRound = -2 }, "below -1"},
		{NewValidBlock{}, func(e *e) { e.GetNewValidBlock().BlockId = nil }, "no block"},
		{NewValidBlock{}, func(e *e) { e.GetNewValidBlock().Rows.Length = 8 }, "8 bits for 4 rows"},
		{NewValidBlock{}, func(e *e) { e.GetNewValidBlock().BlockId.Rows = 2048 }, "2048"},
		{Proposal{}, func(e *e) { e.GetProposal().Proposal = nil }, "Proposal"},
		{Proposal{}, func(e *e) { e.GetProposal().Proposal.PolRound = 1 }, "round"},
		{Proposal{}, func(e *e) { e.GetProposal().Head = nil }, "no head"},
		{ProposalPOL{}, func(e *e) { e.GetProposalPol().ProposalPol = nil }, "0 bits"},
		{ProposalPOL{}, func(e *e) { e.GetProposalPol().ProposalPol = &pb.Bits{Length: 10008, Data: make([]byte, 1251)} }, "10008 bits"},
		{Head{}, func(e *e) { e.GetHead().DaHeader = []byte{91} }, "91 rows"},
		{BlockRow{}, func(e *e) { e.GetBlockRow().Index = 4 }, "row 4 of 4"},
		{BlockRow{}, func(e *e) { e.GetBlockRow().Shares = nil }, "rows of 0 bytes"},
		{BlockRow{}, func(e *e) { e.GetBlockRow().Shares = make([]byte, 3*512) }, "rows of 1536 bytes"},
		{BlockRow{}, func(e *e) { e.GetBlockRow().Shares = make([]byte, 1025) }, "rows of 1025 bytes"},
		{BlockRow{}, func(e *e) { e.GetBlockRow().Shares = make([]byte, 1024*512) }, "no square"},
		{BlockRow{}, func(e *e) { e.GetBlockRow().DataRoot = []byte{1} }, "hash of 1 bytes"},
		{Vote{}, func(e *e) { e.GetVote().ValidatorIndex = -1 }, "index"},
		{HasVote{}, func(e *e) { e.GetHasVote().Index = chain.MaxValidators }, "out of range"},
		{HasVote{}, func(e *e) { e.GetHasVote().Type = 32 }, "vote type"},
		{Dissent{}, func(e *e) { e.GetDissent().Type = 3 }, "vote type"},
		{RollCall{}, func(e *e) { e.GetRollCall().Height = 0 }, "out of range"},
		{VoteSetMaj23{}, func(e *e) { e.GetVoteSetMaj23().Type = 0 }, "vote type"},
		{VoteSetBits{}, func(e *e) { e.GetVoteSetBits().Claim = nil }, "height 0"},
		{HasRows{}, func(e *e) { e.GetHasRows().Head = false }, "without their head"},
		{WantRows{}, func(e *e) { e.GetWantRows().Rows = nil }, "0 bits for 4 rows"},
		{WantRows{}, func(e *e) { e.Kind = nil }, "empty"},
		{Hint{}, func(e *e) { e.GetHint().Ids = make([]byte, 7) }, "7 bytes"},
		{WantTxs{}, func(e *e) { e.GetWantTxs().Steps = nil }, "0 transactions"},
		{WantTxs{}, func(e *e) { e.GetWantTxs().Steps = make([]uint32, 257) }, "257 transactions"},
		{WantTxs{}, func(e *e) { e.GetWantTxs().Steps = []uint32{5, 1<<32 - 1} }, "out of order"},
		{Txs{}, func(e *e) { e.GetTxs().Txs = make([][]byte, 257) }, "257 transactions"},
	} {
		if err := decodeSpoilt(t, c.kind, c.spoil); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%T: got %v, want a refusal that says %q", c.kind, err, c.reason)
		}
	}
}

func TestBitArrayMustMatchItsDeclaredLength(t *testing.T) {
	for _, bits := range []*pb.Bits{
		{Length: 4}, {Length: 4, Data: []byte{1, 0}}, {Length: 4, Data: []byte{0x10}}, {Length: 1<<32 - 1, Data: []byte{1}},
	} {
		err := decodeSpoilt(t, VoteSetBits{}, func(e *pb.Envelope) { e.GetVoteSetBits().Votes = bits })
		if !errors.Is(err, ErrInvalid) {
			t.Errorf("%v: got %v", bits, err)
		}
	}
}

func decodeSpoilt(t *testing.T, kind Message, spoil func(*pb.Envelope)) error {
	for _, m := range samples(t) {
		if reflect.TypeOf(m) == reflect.TypeOf(kind) {
			envelope := m.envelope()
			spoil(envelope)
			frame, _ := proto.Marshal(envelope)
			_, err := Decode(frame)
			return err
		}
	}
	return nil
}

func TestLargestHonestMessagesFitTheirChannels(t *testing.T) {
	c := chaintest.New(t, 1)
	id := chaintest.BlockID("widest")
	id.Data.Rows = 2 * rowset.MaxWidth
	vote := c.Vote(0, chain.Precommit, 1<<30, id)
	block, _, commit := c.Next()
	head := *block.Head
	head.DAHeader = &rowset.DAHeader{RowRoots: make([]rowset.Root, id.Data.Rows), ColumnRoots: make([]rowset.Root, id.Data.Rows)}
	head.LastCommit = commit
	for len(commit.Signatures) < chain.MaxValidators {
		commit.Signatures = append(commit.Signatures, commit.Signatures[0])
	}
	extended := *vote
	extended.Extension, extended.ExtensionSignature = make([]byte, chain.MaxExtensionBytes), vote.Signature[:]
	rows, voters := chain.NewBits(int(id.Data.Rows)), chain.NewBits(chain.MaxValidators)
	farApart := make([]uint32, MaxWantedTxs)
	for i := range farApart {
		farApart[i] = uint32(i+1) * MaxHintBytes / HintIDSize
	}

	for _, m := range []Message{
		Proposal{c.Proposal(1, 0, id), &head, rows, true},
		Vote{&extended},
		HasRows{1 << 62, id, true, rows, true, true},
		Hint{1 << 62, id.Data.Root, make([]byte, MaxHintBytes/2), make([]byte, MaxHintBytes/2)},
		WantTxs{1 << 62, id.Data.Root, farApart},
		VoteSetBits{VoteSetMaj23{1 << 62, 1 << 30, chain.Prevote, id}, voters},
	} {
		frame, _ := appendFrame(nil, m.envelope())
		if err := newFrameReader(bytes.NewReader(frame)).read(new(pb.Envelope), m.channel().spec().maxFrame); err != nil {
			t.Errorf("%T: %v", m, err)
		}
	}
}

func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestFrameReservesOnlyWhatArrives(t *testing.T) {
	for length, want := range map[uint64]error{MaxHeadBytes: io.EOF, MaxHeadBytes + 1: ErrInvalid, 1 << 63: ErrInvalid} {
		var err error
		used := allocated(func() {
			err = newFrameReader(bytes.NewReader(binary.AppendUvarint(nil, length))).read(new(pb.Envelope), MaxHeadBytes)
		})
		if !errors.Is(err, want) || used > MaxHeadBytes/2 {
			t.Errorf("length %d: %v after allocating %d bytes, want %v", length, err, used, want)
		}
	}
}

func TestManyTinyFieldsAreRefusedBeforeDecoding(t *testing.T) {
	field := func(m proto.Message, name string, value []byte) []byte {
		fields := m.ProtoReflect().Descriptor().Fields()
		return protowire.AppendBytes(protowire.AppendTag(nil, fields.ByTextName(name).Number(), protowire.BytesType), value)
	}
	signatures := bytes.Repeat(field(new(chainpb.Commit), "signatures", nil), 1<<20)
	frame := field(new(pb.Envelope), "head", field(new(chainpb.Head), "last_commit", signatures))
	var err error
	if used := allocated(func() { _, err = Decode(frame) }); !errors.Is(err, ErrInvalid) || used > uint64(len(frame)) {
		t.Errorf("%v after allocating %d bytes for a frame of %d", err, used, len(frame))
	}
}

func FuzzFrame(f *testing.F) {
	for _, m := range samples(f) {
		frame, _ := appendFrame(nil, m.envelope())
		f.Add(frame)
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		var envelope pb.Envelope
		if newFrameReader(bytes.NewReader(stream)).read(&envelope, MaxHeadBytes) != nil {
			return
		}
		m, err := open(&envelope)
		if err != nil {
			return
		}
		frame, _ := Encode(m)
		if again, err := Decode(frame); err != nil || !proto.Equal(again.envelope(), m.envelope()) {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
