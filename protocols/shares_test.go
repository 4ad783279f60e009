package protocols

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols/pb"
	"github.com/rowcast/rowcast/rowset"
)

// sharesExchange is a request with its true answer.
type sharesExchange struct {
	request SharesRequest
	answer  SharesAnswer
}

// sharesExchanges has one exchange for each query, in their order, about a block with two blobs.
func sharesExchanges(tb testing.TB) []sharesExchange {
	ns, _ := rowset.NewNamespace([]byte("demo"))
	tx, txErr := rowset.BlobTx{Blobs: []rowset.Blob{{Namespace: ns, Data: make([]byte, 3000)}, {Namespace: ns, Data: []byte("b")}}}.Encode()
	g := chaintest.Genesis(1, 1, 1)
	g.Params.Format = rowset.Blobs
	c := chaintest.FromGenesis(tb, g)
	c.Codec = rowset.NewCodec(rowset.WithFormat(rowset.Blobs))
	block, rows, commit := c.Next(tx)
	prover, err := c.Codec.NewProver(block.DAHeader, func(i int) (rowset.Row, error) { return rows.DataRows()[i], nil })
	if err := errors.Join(txErr, err); err != nil {
		tb.Fatal(err)
	}
	share, shareErr := prover.ProveShare(5, 2, rowset.ByRow)
	namespace, err := prover.ProveNamespace(ns)
	if err := errors.Join(shareErr, err); err != nil {
		tb.Fatal(err)
	}
	data := block.ID().Data
	return []sharesExchange{
		{SharesRequest{Query: QueryHeaders, Height: 1, Count: 2}, SharesAnswer{Headers: []SignedHeader{{&block.Header, commit}}}},
		{SharesRequest{Query: QueryValidators, Height: 1}, SharesAnswer{Validators: c.State.Validators}},
		{SharesRequest{Query: QueryDAHeader, Height: 1, Data: data}, SharesAnswer{DAHeader: block.DAHeader}},
		{SharesRequest{Query: QueryShares, Height: 1, Data: data, Cells: []Cell{{5, 2}, {0, 7}}}, SharesAnswer{Proofs: [][]byte{share, {}}}},
		{SharesRequest{Query: QueryNamespace, Height: 1, Data: data, Namespace: ns}, SharesAnswer{Proofs: [][]byte{namespace}}},
	}
}

func (e sharesExchange) wire(tb testing.TB) []byte {
	var b bytes.Buffer
	if err := WriteSharesAnswer(&b, e.answer); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

// ask makes the request of a server that answers with the given bytes.
func (e sharesExchange) ask(wire []byte) (sent *bytes.Buffer, a SharesAnswer, err error) {
	sent = new(bytes.Buffer)
	a, err = RequestShares(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(wire), sent}, e.request)
	return sent, a, err
}

func TestSharesRequestsAndAnswersSurviveTheWire(t *testing.T) {
	for _, e := range sharesExchanges(t) {
		sent, answer, err := e.ask(e.wire(t))
		if got := (sharesExchange{answer: answer}).wire(t); err != nil || !bytes.Equal(got, e.wire(t)) {
			t.Errorf("query %d: the answer differs: %v", e.request.Query, err)
		}
		if request, err := ReadSharesRequest(sent); err != nil || !reflect.DeepEqual(request, e.request) {
			t.Errorf("sent %+v, and read %+v, %v", e.request, request, err)
		}
		if e.request.Query == QueryNamespace && len(answer.Blobs) != 2 {
			t.Errorf("the namespace has %d blobs, want 2", len(answer.Blobs))
		}
	}
}

func TestTamperedOrIncompleteSharesAnswersAreInvalid(t *testing.T) {
	for name, c := range map[string]struct {
		query  SharesQuery
		tamper func(*sharesExchange)
	}{
		"a changed header": {QueryHeaders, func(e *sharesExchange) { e.answer.Headers[0].Header.AppVersion++ }},
		"another square":   {QueryHeaders, func(e *sharesExchange) { e.answer.Headers[0].Commit.BlockID.Data.Root[0]++ }},
		"a vote extension": {QueryHeaders, func(e *sharesExchange) {
			e.answer.Headers[0].Commit.Signatures[0].ExtensionSignature = make([]byte, 64)
		}},
		"another height":          {QueryHeaders, func(e *sharesExchange) { e.request.Height++ }},
		"unwanted headers":        {QueryHeaders, func(e *sharesExchange) { e.request.Count = 0 }},
		"a backward range":        {QueryValidators, func(e *sharesExchange) { e.answer.Base = 1 }},
		"a changed root":          {QueryDAHeader, func(e *sharesExchange) { e.answer.DAHeader.ColumnRoots[3][70]++ }},
		"roots of another width":  {QueryDAHeader, func(e *sharesExchange) { e.request.Data.Rows *= 2 }},
		"shares of another width": {QueryShares, func(e *sharesExchange) { e.request.Data.Rows *= 2 }},
		"a changed share":         {QueryShares, func(e *sharesExchange) { e.answer.Proofs[0][100]++ }},
		"another cell's share":    {QueryShares, func(e *sharesExchange) { slices.Reverse(e.answer.Proofs) }},
		"too few proofs":          {QueryShares, func(e *sharesExchange) { e.answer.Proofs = e.answer.Proofs[:1] }},
		"a changed blob":          {QueryNamespace, func(e *sharesExchange) { e.answer.Proofs[0][1000]++ }},
		"a share left out": {QueryNamespace, func(e *sharesExchange) {
			e.answer.Proofs[0] = slices.Delete(e.answer.Proofs[0], 600, 600+rowset.ShareSize)
		}},
	} {
		e := sharesExchanges(t)[c.query-1]
		c.tamper(&e)
		if _, _, err := e.ask(e.wire(t)); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSharesFramesAreRefusedByTheirLengthAlone(t *testing.T) {
	for _, e := range sharesExchanges(t) {
		if _, _, err := e.ask(binary.AppendUvarint(nil, 2<<20)); !errors.Is(err, ErrInvalid) {
			t.Errorf("query %d: got %v", e.request.Query, err)
		}
	}
	if _, err := ReadSharesRequest(bytes.NewReader(binary.AppendUvarint(nil, 1<<10))); !errors.Is(err, ErrInvalid) {
		t.Errorf("a request: got %v", err)
	}
}

func TestMalformedSharesRequestsAreInvalid(t *testing.T) {
	root := make([]byte, 32)
	for name, p := range map[string]*pb.SharesRequest{
		"no query":             {Height: 1},
		"no height":            {Query: 1},
		"too many headers":     {Query: 1, Height: 1, Count: MaxSharesCount + 1},
		"no square":            {Query: 4, Height: 1, Cells: []uint32{0}},
		"an odd square":        {Query: 3, Height: 1, Rows: 6, DataRoot: root},
		"a cell outside":       {Query: 4, Height: 1, Rows: 4, DataRoot: root, Cells: []uint32{16}},
		"too many cells":       {Query: 4, Height: 1, Rows: 4, DataRoot: root, Cells: make([]uint32, MaxSharesCount+1)},
		"a reserved namespace": {Query: 5, Height: 1, Rows: 4, DataRoot: root, Namespace: make([]byte, 29)},
	} {
		frame, _ := appendFrame(nil, p)
		if _, err := ReadSharesRequest(bytes.NewReader(frame)); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestWhatALaterReleaseMaySendIsRefusedWithoutBlame(t *testing.T) {
	message, _ := sharesExchanges(t)[0].answer.Headers[0].Encode()
	if _, err := DecodeSignedHeader(message); err != nil {
		t.Fatal(err)
	}
	if _, err := DecodeSignedHeader(append(message, 15<<3, 1)); err == nil || errors.Is(err, ErrInvalid) {
		t.Errorf("a new field: got %v", err)
	}
	frame, _ := appendFrame(nil, &pb.SharesRequest{Query: uint32(QueryNamespace) + 1})
	if _, err := ReadSharesRequest(bytes.NewReader(frame)); err == nil || errors.Is(err, ErrInvalid) {
		t.Errorf("a new query: got %v", err)
	}
}

func FuzzShares(f *testing.F) {
	exchanges := sharesExchanges(f)
	for _, e := range exchanges {
		sent, _, _ := e.ask(nil)
		f.Add(sent.Bytes())
		f.Add(e.wire(f))
	}
	header, _ := exchanges[0].answer.Headers[0].Encode()
	f.Add(header)
	f.Fuzz(func(t *testing.T, wire []byte) {
		_, headerErr := DecodeSignedHeader(wire)
		_, requestErr := ReadSharesRequest(bytes.NewReader(wire))
		errs := []error{headerErr, requestErr}
		for _, e := range exchanges {
			_, a, err := e.ask(wire)
			if errs = append(errs, err); a.DAHeader != nil && !reflect.DeepEqual(a.DAHeader, e.answer.DAHeader) {
				t.Error("another DAHeader was accepted")
			}
			if e.request.Query == QueryNamespace && a.Proofs != nil && len(a.Blobs) != 2 {
				t.Errorf("a namespace of %d blobs was accepted", len(a.Blobs))
			}
		}
		for _, err := range errs {
			if err != nil && !errors.Is(err, ErrInvalid) && !errors.Is(err, errLaterRelease) && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("neither invalid, too new nor cut short: %v", err)
			}
		}
	})
}
