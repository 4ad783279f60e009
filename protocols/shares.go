package protocols

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
	"github.com/rowcast/rowcast/rowset"
)

const (
	// SharesProtocol is the name in the ID of the protocol that serves light clients.
	SharesProtocol = "shares"
	// MaxSharesCount is the most headers or shares that one request may ask for.
	MaxSharesCount = 64

	maxSharesRequestBytes = 512
	// maxHeadersBytes ends an answer after the header that passes it.
	maxHeadersBytes = 256 << 10
	// maxSignersBytes holds a signed header, or a set, of the most validators.
	maxSignersBytes = 1 << 20
	// proofWidthAt is the byte of a proof that has log₂ of its square's width.
	proofWidthAt = 1
)

// SharesQuery is what a SharesRequest asks for.
type SharesQuery uint32

// The queries, numbered as on the wire.
const (
	QueryHeaders SharesQuery = iota + 1
	QueryValidators
	QueryDAHeader
	QueryShares
	QueryNamespace
)

// Cell is a place in an extended square.
type Cell struct{ Row, Column int }

// SharesRequest asks about the block at a height.
type SharesRequest struct {
	Query     SharesQuery
	Height    int64
	Count     int              // of headers from Height on; 0 asks for the range alone
	Data      chain.DataID     // the square whose DAHeader, shares or namespace is wanted
	Cells     []Cell           // for QueryShares
	Namespace rowset.Namespace // for QueryNamespace
}

// SharesAnswer has the range that the peer claims to serve, and whatever it gave.
type SharesAnswer struct {
	SyncStatus
	Headers    []SignedHeader // consecutive, and perhaps fewer than were asked for
	Validators *chain.ValidatorSet
	DAHeader   *rowset.DAHeader
	Proofs     [][]byte      // one for each cell, empty if it is not given; or the namespace's
	Blobs      []rowset.Blob // what the namespace's proof shows; filled in by the client
}

// RequestShares makes one request on a stream. The DAHeader and the proofs in
// the answer are verified against r.Data; headers and validators are only well
// formed. Errors wrap ErrInvalid if the server is at fault.
func RequestShares(stream io.ReadWriter, r SharesRequest) (SharesAnswer, error) {
	if err := r.validate(); err != nil {
		return SharesAnswer{}, err
	}
	if err := writeFrame(stream, r.toProto()); err != nil {
		return SharesAnswer{}, err
	}
	var p pb.SharesResponse
	if err := newFrameReader(stream).read(&p, r.maxAnswerBytes()); err != nil {
		return SharesAnswer{}, err
	}
	a, err := r.checkAnswer(&p)
	if err != nil {
		return SharesAnswer{}, Invalid(fmt.Errorf("answer about height %d: %w", r.Height, err))
	}
	return a, nil
}

// ReadSharesRequest reads the request that begins a stream.
func ReadSharesRequest(stream io.Reader) (SharesRequest, error) {
	var p pb.SharesRequest
	if err := newFrameReader(stream).read(&p, maxSharesRequestBytes); err != nil {
		return SharesRequest{}, err
	}
	r := SharesRequest{Query: SharesQuery(p.Query), Height: p.Height, Count: int(p.Count), Data: chain.DataID{Rows: p.Rows}}
	if r.Query > QueryNamespace {
		return SharesRequest{}, fmt.Errorf("unknown query %d: %w", r.Query, errLaterRelease)
	}
	if r.Query >= QueryDAHeader {
		if len(p.DataRoot) != len(r.Data.Root) || p.Rows == 0 {
			return SharesRequest{}, Invalid(errors.New("the request names no square"))
		}
		r.Data.Root = chain.Hash(p.DataRoot)
		for _, cell := range p.Cells {
			r.Cells = append(r.Cells, Cell{int(cell / p.Rows), int(cell % p.Rows)})
		}
	}
	if len(p.Namespace) == len(r.Namespace) {
		r.Namespace = rowset.Namespace(p.Namespace)
	}
	if err := r.validate(); err != nil {
		return SharesRequest{}, Invalid(err)
	}
	return r, nil
}

// AddHeader appends the next header, and reports whether another would fit.
func (a *SharesAnswer) AddHeader(h SignedHeader) (room bool) {
	const maxHeaderBytes, maxEntryBytes = 2 << 10, 100
	a.Headers = append(a.Headers, h)
	size := 0
	for _, h := range a.Headers {
		size += maxHeaderBytes + maxEntryBytes*len(h.Commit.Signatures)
	}
	return size < maxHeadersBytes
}

// WriteSharesAnswer sends the answer that ends a stream.
func WriteSharesAnswer(stream io.Writer, a SharesAnswer) error {
	p := &pb.SharesResponse{Base: a.Base, Height: a.Height, Validators: a.Validators.ToProto(), Proofs: a.Proofs}
	for _, h := range a.Headers {
		p.Headers = append(p.Headers, h.toProto())
	}
	if a.DAHeader != nil {
		p.DaHeader = a.DAHeader.Bytes()
	}
	return writeFrame(stream, p)
}

func (r SharesRequest) validate() error {
	switch {
	case r.Query < QueryHeaders || r.Query > QueryNamespace:
		return fmt.Errorf("unknown query %d", r.Query)
	case r.Height < 1 || r.Height > math.MaxInt64-MaxSharesCount:
		return fmt.Errorf("request for height %d", r.Height)
	case r.Count < 0 || r.Count > MaxSharesCount || len(r.Cells) > MaxSharesCount:
		return fmt.Errorf("request for %d headers and %d shares, and the limit is %d", r.Count, len(r.Cells), MaxSharesCount)
	case r.Query < QueryDAHeader:
		return nil
	}
	// Any hash will do, but for the one that stands for no block.
	if err := (chain.BlockID{Hash: chain.Hash{1}, Data: r.Data}).Validate(); err != nil {
		return err
	}
	for _, c := range r.Cells {
		if min(c.Row, c.Column) < 0 || max(c.Row, c.Column) >= int(r.Data.Rows) {
			return fmt.Errorf("row %d and column %d are outside a square of %d rows", c.Row, c.Column, r.Data.Rows)
		}
	}
	if r.Query == QueryNamespace {
		return r.Namespace.Validate()
	}
	return nil
}

func (r SharesRequest) toProto() *pb.SharesRequest {
	p := &pb.SharesRequest{Query: uint32(r.Query), Height: r.Height, Count: uint32(r.Count)}
	if r.Query >= QueryDAHeader {
		p.Rows, p.DataRoot = r.Data.Rows, r.Data.Root[:]
	}
	for _, c := range r.Cells {
		p.Cells = append(p.Cells, uint32(c.Row)*r.Data.Rows+uint32(c.Column))
	}
	if r.Query == QueryNamespace {
		p.Namespace = r.Namespace[:]
	}
	return p
}

func (r SharesRequest) maxAnswerBytes() int {
	const framing = 64
	switch k := r.Data.Width(); r.Query {
	case QueryHeaders:
		return framing + min(r.Count, 1)*(maxHeadersBytes+maxSignersBytes)
	case QueryValidators:
		return maxSignersBytes
	case QueryDAHeader:
		return framing + 4*k*(1+rowset.RootSize)
	case QueryShares:
		return framing + len(r.Cells)*(rowset.MaxShareProofSize+3)
	default: // every share, a few nodes for each row, and more for the first and last
		return k*(k*rowset.ShareSize+2*rowset.RootSize) + 8<<10
	}
}

// checkAnswer reads only the field that was asked for.
func (r SharesRequest) checkAnswer(p *pb.SharesResponse) (a SharesAnswer, err error) {
	if p.Base < 0 || p.Base > p.Height {
		return a, fmt.Errorf("a range from %d to %d", p.Base, p.Height)
	}
	a.SyncStatus = SyncStatus{p.Base, p.Height}
	switch {
	case r.Query == QueryHeaders:
		a.Headers, err = r.checkHeaders(p.Headers)
	case r.Query == QueryValidators && p.Validators != nil:
		a.Validators, err = chain.ValidatorSetFromProto(p.Validators)
	case r.Query == QueryDAHeader && len(p.DaHeader) > 0:
		if a.DAHeader, err = rowset.ParseDAHeader(p.DaHeader); err == nil && (a.DAHeader.Hash() != r.Data.Root || a.DAHeader.Width() != r.Data.Width()) {
			err = errors.New("the DAHeader does not match the data root and width")
		}
	case r.Query == QueryShares && len(p.Proofs) > 0:
		a.Proofs, err = p.Proofs, r.checkShares(p.Proofs)
	case r.Query == QueryNamespace && len(p.Proofs) > 0:
		a.Proofs = p.Proofs[:1]
		a.Blobs, err = rowset.VerifyNamespace(r.Data.Root, r.Namespace, p.Proofs[0])
	}
	return a, err
}

func (r SharesRequest) checkHeaders(given []*pb.SignedHeader) ([]SignedHeader, error) {
	if len(given) > r.Count {
		return nil, fmt.Errorf("%d headers where %d were asked for", len(given), r.Count)
	}
	var headers []SignedHeader
	for i, p := range given {
		h, err := signedHeaderFromProto(p)
		if err != nil {
			return nil, err
		}
		if want := r.Height + int64(i); h.Header.Height != want {
			return nil, fmt.Errorf("header %d where %d belongs", h.Header.Height, want)
		}
		headers = append(headers, h)
	}
	return headers, nil
}

func (r SharesRequest) checkShares(proofs [][]byte) error {
	if len(proofs) != len(r.Cells) {
		return fmt.Errorf("%d proofs for %d shares", len(proofs), len(r.Cells))
	}
	for i, c := range r.Cells {
		if len(proofs[i]) == 0 {
			continue
		}
		if _, err := rowset.VerifyShare(r.Data.Root, c.Row, c.Column, proofs[i]); err != nil {
			return fmt.Errorf("row %d, column %d: %w", c.Row, c.Column, err)
		}
		// Or signers who understate the width would have only a corner sampled.
		if width := 1 << proofs[i][proofWidthAt]; width != r.Data.Width() {
			return fmt.Errorf("a proof for a square of width %d, not %d", width, r.Data.Width())
		}
	}
	return nil
}
