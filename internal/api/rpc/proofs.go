package rpc

import (
	"context"
	"errors"
	"fmt"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/api/index"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

var errNoProofs = errors.New("this node makes no proofs")

// DAHeader is the result of the da_header route.
type DAHeader struct {
	Height      int64             `json:"height"`
	DataRoot    cmtbytes.HexBytes `json:"data_root"`
	SquareSize  int32             `json:"square_size"`
	RowRoots    [][]byte          `json:"row_roots"`
	ColumnRoots [][]byte          `json:"column_roots"`
}

// Proof is the result of share_proof and namespace_proof. The data is inside
// the proof, so that only a verifier gets it out.
type Proof struct {
	Height int64  `json:"height"`
	Proof  []byte `json:"proof"`
}

func (s *Server) daHeader(_ context.Context, p *heightParams) (*DAHeader, error) {
	height, err := s.blockHeight(p.height)
	if err != nil {
		return nil, err
	}
	head, err := load(s, s.node.Store.Head, height)
	if err != nil {
		return nil, err
	}
	dah := head.DAHeader
	res := &DAHeader{Height: height, DataRoot: head.Header.DataHash[:], SquareSize: int32(dah.Width())}
	for i := range dah.RowRoots {
		res.RowRoots, res.ColumnRoots = append(res.RowRoots, dah.RowRoots[i][:]), append(res.ColumnRoots, dah.ColumnRoots[i][:])
	}
	return res, nil
}

type shareParams struct{ height, row, column jsonrpc.IntField }

func (p *shareParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("height", &p.height), jsonrpc.Required("row", &p.row), jsonrpc.Required("column", &p.column)}
}

func (s *Server) shareProof(ctx context.Context, p *shareParams) (jsonrpc.Result, error) {
	cell := protocols.Cell{Row: int(p.row.Value), Column: int(p.column.Value)}
	return s.proofAt(p.height, func(height int64) ([]byte, error) { return s.node.Proofs.ProveShare(ctx, height, cell) })
}

// namespaceField is a namespace for blobs: its ID, or all of its bytes.
type namespaceField rowset.Namespace

func (f *namespaceField) FromURL(text []byte) error {
	return f.parse((*jsonrpc.HexField).FromURL, text)
}
func (f *namespaceField) FromJSON(text []byte) error {
	return f.parse((*jsonrpc.HexField).FromJSON, text)
}

func (f *namespaceField) parse(decode func(*jsonrpc.HexField, []byte) error, text []byte) error {
	var b jsonrpc.HexField
	if err := decode(&b, text); err != nil {
		return err
	}
	ns, err := rowset.ParseNamespace(cmtbytes.HexBytes(b).String())
	*f = namespaceField(ns)
	return err
}

type namespaceParams struct {
	height    jsonrpc.IntField
	namespace namespaceField
}

func (p *namespaceParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("height", &p.height), jsonrpc.Required("namespace", &p.namespace)}
}

func (s *Server) namespaceProof(ctx context.Context, p *namespaceParams) (jsonrpc.Result, error) {
	return s.proofAt(p.height, func(height int64) ([]byte, error) {
		return s.node.Proofs.ProveNamespace(ctx, height, rowset.Namespace(p.namespace))
	})
}

// proofAt writes a Proof, which can be as large as a block.
func (s *Server) proofAt(requested jsonrpc.IntField, prove func(height int64) ([]byte, error)) (jsonrpc.Result, error) {
	if s.node.Proofs == nil {
		return nil, errNoProofs
	}
	height, err := s.blockHeight(requested)
	if err != nil {
		return nil, err
	}
	proof, err := load(s, prove, height)
	if err != nil {
		return nil, err
	}
	return jsonrpc.Joined{jsonrpc.Encoded(fmt.Sprintf(`{"height":"%d","proof":`, height)), jsonrpc.InBase64(proof), jsonrpc.Encoded("}")}, nil
}

// provenTx puts the proof in a field of its own. CometBFT's clients would take
// one in "proof" for a Merkle path, and none of those leads to our DataHash.
func (s *Server) provenTx(ctx context.Context, at index.Position, prove jsonrpc.BoolField) (jsonrpc.Result, error) {
	tx, err := s.txAt(at)
	if err != nil {
		return nil, err
	}
	text, err := cmtjson.Marshal(tx)
	if text = escape.JSON(text); err != nil || !prove {
		return jsonrpc.Encoded(text), err
	}
	if s.node.Proofs == nil {
		return nil, errNoProofs
	}
	proof, err := load(s, func(height int64) ([]byte, error) { return s.node.Proofs.ProveTx(ctx, height, int(at.Index)) }, at.Height)
	if err != nil {
		return nil, err
	}
	return jsonrpc.Joined{jsonrpc.Encoded(text[:len(text)-1]), jsonrpc.Encoded(`,"data_proof":`), jsonrpc.InBase64(proof), jsonrpc.Encoded("}")}, nil
}
