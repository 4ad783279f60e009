package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/comet"
)

// Evidence decodes to many times its size, so only text of a double vote's size is
// decoded at once. The other limits are ample for chain.MaxAttackBytes.
const (
	smallEvidenceText = 16 << 10
	maxEvidenceText   = 4 << 20
	maxEvidenceItems  = 100_000
)

// evidenceField is CometBFT's JSON, in a URL too.
type evidenceField struct {
	value types.Evidence
	large []byte // the text, if it has yet to be decoded
}

func (f *evidenceField) FromURL(text []byte) error { return f.FromJSON(text) }

func (f *evidenceField) FromJSON(text []byte) error {
	switch {
	case len(text) <= smallEvidenceText:
		return cmtjson.Unmarshal(text, &f.value)
	case len(text) > maxEvidenceText:
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(text), maxEvidenceText)
	case bytes.Count(text, []byte(",")) >= maxEvidenceItems:
		return fmt.Errorf("it has over %d items", maxEvidenceItems)
	}
	f.large = bytes.Clone(text)
	return nil
}

type evidenceParams struct{ evidence evidenceField }

func (p *evidenceParams) List() []jsonrpc.Param {
	return []jsonrpc.Param{jsonrpc.Optional("evidence", &p.evidence)}
}

func (s *Server) broadcastEvidence(ctx context.Context, p *evidenceParams) (*coretypes.ResultBroadcastEvidence, error) {
	if p.evidence.large != nil {
		select {
		case s.attacks <- struct{}{}:
			defer func() { <-s.attacks }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if err := cmtjson.Unmarshal(p.evidence.large, &p.evidence.value); err != nil {
			return nil, fmt.Errorf("evidence: %w", err)
		}
	}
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
