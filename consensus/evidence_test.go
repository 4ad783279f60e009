package consensus_test

import (
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

func TestBlockWithForgedEvidenceEarnsANilPrevote(t *testing.T) {
	for _, forged := range []bool{false, true} {
		c, n := setUp(t)
		e := c.DoubleVote(0, 0)
		if forged {
			e.VoteB.Signature[0]++
		}
		s := connectScripted(n)
		first, _ := c.Block()
		o := offering{id: first.ID(), head: first.Head}
		s.announce(o)
		othersVote(c, s, chain.Precommit, 0, o.id)
		s.serve(o, func(protocols.Message) bool { return n.engine.Status().Height == 2 })

		c.SetState(n.exec.State(), must(n.store.Commit(1))(t))
		c.Evidence = []*chain.Evidence{e}
		second, _ := c.Block()
		s.Send(protocols.NewRoundStep{Height: 2, Step: protocols.StepPropose})
		s.Send(protocols.Proposal{Proposal: c.Proposal(0, -1, second.ID()), Head: second.Head, Following: chain.NewBits(2)})
		if vote := s.serveUntilVote(o, chain.Prevote); vote.Height != 2 || vote.BlockID.IsZero() != forged {
			t.Errorf("forged is %v, and the prevote at height %d is for %v", forged, vote.Height, vote.BlockID)
		}
	}
}

// An older release bans whoever sends such a head, so to relay it would let one proposer split the network.
func TestHeadWithAnAttackIsRefusedLikeAMalformedOneUntilTheChainEnablesThem(t *testing.T) {
	for _, enabled := range []bool{false, true} {
		g := chaintest.Genesis(1, 1, 1, 1)
		if enabled {
			g.Params.EvidenceMaxAge++
		}
		c := chaintest.FromGenesis(t, g)
		s := connectScripted(newTestNode(t, g, c.Keys[c.Proposer(3)]).start())
		e := c.OuterAttack(1, 0)
		e.Attack.CommonHeight = 1
		c.Evidence = []*chain.Evidence{e}
		block, _ := c.Block()
		s.Send(protocols.Proposal{Proposal: c.Proposal(0, -1, block.ID()), Head: block.Head, Following: chain.NewBits(2)})
		if !enabled {
			s.serve(offering{}, s.isDropped)
		} else if vote := s.serveUntilVote(offering{}, chain.Prevote); !vote.BlockID.IsZero() || s.isDropped(nil) {
			t.Errorf("prevoted %v; relay dropped: %v", vote.BlockID, s.isDropped(nil))
		}
	}
}
