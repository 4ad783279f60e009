package rpc

import (
	"context"
	"errors"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
)

// evidenceField is CometBFT's JSON, in a URL too.
type evidenceField struct{ value types.Evidence }

// maxEvidenceText is ample for two votes. Other kinds decode to many times their size.
const maxEvidenceText = 16 << 10

func (f *evidenceField) FromURL(text []byte) error { return f.FromJSON(text) }

func (f *evidenceField) FromJSON(text []byte) error {
	if len(text) > maxEvidenceText {
		return fmt.Errorf("it has %d bytes, and only duplicate votes of up to %d are supported", len(text), maxEvidenceText)
	}
	return cmtjson.Unmarshal(text, &f.value)
}

type evidenceParams struct{ evidence evidenceField }

func (p *evidenceParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("evidence", &p.evidence)}
}

func (s *Server) broadcastEvidence(_ context.Context, p *evidenceParams) (*coretypes.ResultBroadcastEvidence, error) {
	if p.evidence.value == nil {
		return nil, errors.New("no evidence was provided")
	}
	evidence, err := comet.ParseEvidence(p.evidence.value)
	if err != nil {
		return nil, err
	}
	if s.node.Evidence == nil {
		return nil, errors.New("this node does not accept evidence: it has no evidence pool")
	}
	if err := s.node.Evidence.Add(evidence); err != nil {
		return nil, fmt.Errorf("failed to add evidence: %w", err)
	}
	hash := evidence.Hash()
	return &coretypes.ResultBroadcastEvidence{Hash: hash[:]}, nil
}
