package protocols

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

type duplex struct {
	io.Reader
	io.Writer
}

func syncRequestBytes(r SyncRequest) []byte {
	var request bytes.Buffer
	_, _, _ = RequestSync(duplex{new(bytes.Buffer), &request}, chain.Hash{}, r) // nobody answers
	return request.Bytes()
}

func syncServer(tb testing.TB, answer io.Writer) *SyncServer {
	tb.Helper()
	request := bytes.NewReader(syncRequestBytes(SyncRequest{From: 1, Count: 2}))
	server, _, err := AcceptSync(duplex{request, answer}, chain.Hash{}, SyncStatus{Base: 1, Height: 1})
	if err != nil {
		tb.Fatal(err)
	}
	return server
}

func TestSyncRequestOutOfRangeIsInvalid(t *testing.T) {
	for _, r := range []SyncRequest{{0, 1}, {-1, 1}, {math.MaxInt64, 2}, {1, MaxSyncCount + 1}} {
		_, _, err := AcceptSync(duplex{bytes.NewReader(syncRequestBytes(r)), io.Discard}, chain.Hash{}, SyncStatus{})
		if !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: got %v", r, err)
		}
	}
}

func TestSyncServerSendsNoFrameThatWouldGetItBanned(t *testing.T) {
	block, _, commit := chaintest.New(t, 1).Next()
	commit.Signatures[0].Extension = make([]byte, maxSyncBlockBytes)
	var answer bytes.Buffer
	if err := syncServer(t, &answer).Block(block.Head, commit); err == nil || answer.Len() > maxSyncControlBytes {
		t.Fatalf("got %v, and %d bytes were sent", err, answer.Len())
	}
}

func syncAnswerBytes(tb testing.TB) []byte {
	block, rows, commit := chaintest.New(tb, 1, 1).Next([]byte("tx"))
	var answer bytes.Buffer
	s := syncServer(tb, &answer)
	if err := errors.Join(s.Block(block.Head, commit), s.Row(rows.DataRows()[0].Data), s.NoBlock(2), s.Flush()); err != nil {
		tb.Fatal(err)
	}
	return answer.Bytes()
}

// readSyncAnswer reads blocks of one row each, and returns what ends them.
func readSyncAnswer(t *testing.T, answer []byte) error {
	client, status, err := RequestSync(duplex{bytes.NewReader(answer), io.Discard}, chain.Hash{}, SyncRequest{From: 1, Count: 2})
	if err != nil {
		return err
	}
	if status.Base < 0 || status.Base > status.Height {
		t.Fatalf("accepted status %+v", status)
	}
	for height := int64(1); ; height++ {
		head, commit, err := client.Block(height)
		if err != nil {
			return err
		}
		if head.Header.Height != height || head.ID() != commit.BlockID {
			t.Fatalf("accepted block %d with the commit of %v at height %d", head.Header.Height, commit.BlockID, height)
		}
		if _, err := client.Row(); err != nil {
			return err
		}
	}
}

func TestSyncAnswerCutAnywhereIsNoLie(t *testing.T) {
	answer := syncAnswerBytes(t)
	if err := readSyncAnswer(t, answer); !errors.Is(err, ErrNoBlock) {
		t.Fatalf("the whole answer gave %v", err)
	}
	for length := range answer {
		if err := readSyncAnswer(t, answer[:length]); !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("cut at %d: got %v", length, err)
		}
	}
}

func FuzzSyncFrames(f *testing.F) {
	f.Add(syncAnswerBytes(f))
	f.Add(syncRequestBytes(SyncRequest{From: 7, Count: MaxSyncCount}))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := readSyncAnswer(t, data)
		known := []error{ErrInvalid, ErrNoBlock, io.EOF, io.ErrUnexpectedEOF}
		if !slices.ContainsFunc(known, func(kind error) bool { return errors.Is(err, kind) }) {
			t.Fatalf("an error of no known kind: %v", err)
		}
		_, r, err := AcceptSync(duplex{bytes.NewReader(data), io.Discard}, chain.Hash{}, SyncStatus{})
		if err == nil && r.Count != 0 && (r.Count > MaxSyncCount || r.From < 1 || r.From+int64(r.Count) <= r.From) {
			t.Fatalf("accepted request %+v", r)
		}
	})
}
