package node

import (
	"context"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/evidence"
)

func (n *Node) openEvidence(context.Context) (err error) {
	n.verifier = chain.NewVerifier(n.genesis.ChainID)
	if n.evidence, err = evidence.NewPool(n.store, n.verifier, n.log); err != nil {
		return err
	}
	n.backend.Evidence = n.evidence
	return nil
}

// openEvidenceGossip comes after the handshake: evidence is judged by the state.
func (n *Node) openEvidenceGossip(context.Context) error {
	gossip, err := evidence.NewGossip(n.evidence, n.host)
	if err != nil {
		return err
	}
	n.addRunner("the gossip of evidence", gossip.Run)
	return nil
}
