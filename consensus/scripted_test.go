package consensus_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// scripted is a peer on a real host that says what a test tells it to.
type scripted struct {
	*protocols.Peer
	t        *testing.T
	host     *host.Host
	node     *testNode
	sessions chan *protocols.Peer
	inbox    chan protocols.Message
}

func (s *scripted) Connect(p *protocols.Peer)  { s.sessions <- p }
func (s *scripted) Disconnect(*protocols.Peer) {}

func (s *scripted) Receive(ctx context.Context, _ *protocols.Peer, m protocols.Message) error {
	select {
	case s.inbox <- m:
	case <-ctx.Done():
	}
	return nil
}

func runMesh(t *testing.T, h *host.Host, mesh *protocols.Mesh) {
	var wg sync.WaitGroup
	wg.Go(func() { _ = mesh.Run(t.Context()) })
	wg.Go(func() { _ = h.Run(t.Context()) })
	t.Cleanup(func() {
		wg.Wait()
		check(t, h.Close())
	})
}

func connectScripted(n *testNode) *scripted {
	t := n.t
	s := &scripted{t: t, host: newHost(t, nil, n.host), node: n, sessions: make(chan *protocols.Peer, 100), inbox: make(chan protocols.Message, 1000)}
	runMesh(t, s.host, protocols.NewMesh(s.host, n.genesis.Hash(), s, slog.New(slog.DiscardHandler)))
	s.Peer = <-s.sessions
	s.Send(protocols.NewRoundStep{Height: 1, Step: protocols.StepPropose, LastCommitRound: -1})
	return s
}

// setUp starts one of four validators, which does not propose first. The test
// signs for the others.
func setUp(t *testing.T) (*chaintest.Chain, *testNode) {
	c := chaintest.New(t, 1, 1, 1, 1)
	return c, newTestNode(t, c.Genesis, c.Keys[c.Proposer(3)]).start()
}

func othersVote(c *chaintest.Chain, s *scripted, t chain.VoteType, round int32, id chain.BlockID) {
	for r := range int32(3) {
		s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(r), t, round, id)})
	}
}

// offering is a block as a scripted peer presents it.
type offering struct {
	id   chain.BlockID
	head *chain.Head
	rows map[int][]byte
}

func offer(head *chain.Head, rows *rowset.RowSet, from, to int) offering {
	o := offering{head.ID(), head, map[int][]byte{}}
	for i := from; i < to; i++ {
		if row, ok := rows.Row(i); ok {
			o.rows[i] = row.Data
		}
	}
	return o
}

func (s *scripted) announce(o offering) {
	rows := chain.NewBits(int(o.id.Data.Rows))
	for i := range o.rows {
		rows.Set(i)
	}
	s.Send(protocols.HasRows{Height: 1, BlockID: o.id, Head: true, Rows: rows, Done: true})
}

func (s *scripted) propose(c *chaintest.Chain, id chain.BlockID) {
	s.Send(protocols.Proposal{Proposal: c.Proposal(0, -1, id), Following: chain.NewBits(int(id.Data.Rows))})
}

// serve answers requests until stop returns true, which it is asked after each
// message and, with nil, now and then.
func (s *scripted) serve(o offering, stop func(protocols.Message) bool) {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		var m protocols.Message
		select {
		case m = <-s.inbox:
		case <-time.After(5 * time.Millisecond):
		}
		if want, ok := m.(protocols.WantRows); ok {
			if want.Head {
				s.Send(protocols.Head{Head: o.head})
			}
			for i := range want.Rows.All() {
				s.Send(protocols.BlockRow{Height: 1, Data: o.id.Data, Row: rowset.Row{Index: i, Data: o.rows[i]}})
			}
		}
		if stop(m) {
			return
		}
	}
	s.t.Fatal("gave up serving")
}

// serveUntilVote returns the node's next vote of a type.
func (s *scripted) serveUntilVote(o offering, t chain.VoteType) (vote *chain.Vote) {
	s.t.Helper()
	s.serve(o, func(m protocols.Message) bool {
		if m, ok := m.(protocols.Vote); ok && m.Vote.Type == t && m.Vote.ValidatorAddress == s.node.key.PubKey().Address() {
			vote = m.Vote
		}
		return vote != nil
	})
	return vote
}

func (s *scripted) isDropped(protocols.Message) bool {
	return s.node.host.Libp2p().Network().Connectedness(s.host.ID()) != network.Connected
}

func TestBlockIsRebuiltFromParityRowsAlone(t *testing.T) {
	c, n := setUp(t)
	txs := randomTxs(0, 40, 10_000)
	block, rows := c.Block(txs...)
	parity := offer(block.Head, rows, 32, 64)
	if width := block.DAHeader.Width(); width != 32 {
		t.Fatalf("width %d", width)
	}

	s := connectScripted(n)
	s.propose(c, parity.id)
	s.announce(parity)
	if vote := s.serveUntilVote(parity, chain.Prevote); vote.BlockID != parity.id {
		t.Fatalf("prevoted %v", vote.BlockID)
	}
	othersVote(c, s, chain.Precommit, 0, parity.id)
	n.committed(txs[39])
	if got := n.engine.Status().RowsReceived; got < int64(rows.Needed()) || got > 32 {
		t.Errorf("received %d rows, and needed %d", got, rows.Needed())
	}
}

func TestRowsThatOvertakeTheirCommitAreFetchedAgain(t *testing.T) {
	c, n := setUp(t)
	block, rows := c.Block(randomTxs(0, 4, 1000)...)
	o := offer(block.Head, rows, 0, rows.Needed())
	s := connectScripted(n)
	s.announce(o)
	for i, data := range o.rows {
		s.Send(protocols.BlockRow{Height: 1, Data: o.id.Data, Row: rowset.Row{Index: i, Data: data}})
	}
	await.True(t, "the early rows", func() bool { return n.engine.Status().RowsReceived == int64(len(o.rows)) })
	othersVote(c, s, chain.Precommit, 7, o.id)
	s.serve(o, func(protocols.Message) bool { return n.height() == 1 })
}

func TestLyingRelayIsDroppedAndTheBlockFetchedElsewhere(t *testing.T) {
	for name, spoil := range map[string]func(*offering){
		"genuine rows under other indexes": func(o *offering) {
			first := o.rows[0]
			for i := range len(o.rows) - 1 {
				o.rows[i] = o.rows[i+1]
			}
			o.rows[len(o.rows)-1] = first
		},
		"last commit changed outside its hash": func(o *offering) {
			head := *o.head
			head.LastCommit = &chain.Commit{Round: 1}
			o.head = &head
		},
		"another square's DAHeader": func(o *offering) {
			head, dah := *o.head, *o.head.DAHeader
			dah.ColumnRoots = dah.RowRoots
			head.DAHeader = &dah
			o.head = &head
		},
	} {
		t.Run(name, func(t *testing.T) {
			c, n := setUp(t)
			block, rows := c.Block(randomTxs(0, 4, 5000)...)
			good, bad := offer(block.Head, rows, 0, rows.Needed()), offer(block.Head, rows, 0, rows.Needed())
			spoil(&bad)

			liar := connectScripted(n)
			liar.propose(c, bad.id)
			liar.announce(bad)
			liar.serve(bad, liar.isDropped)

			honest := connectScripted(n)
			honest.announce(good)
			if vote := honest.serveUntilVote(good, chain.Prevote); vote.BlockID != good.id {
				t.Fatalf("prevoted %v", vote.BlockID)
			}
		})
	}
}

func TestBadlyEncodedSquareEarnsANilPrevoteAndNoBan(t *testing.T) {
	for name, first := range map[string]int{"data rows": 0, "parity rows": 8} {
		t.Run(name, func(t *testing.T) {
			c, n := setUp(t)
			_, a := c.Block(randomTxs(1, 4, 5000)...)
			_, b := c.Block(randomTxs(2, 4, 5000)...)
			dah := &rowset.DAHeader{RowRoots: slices.Concat(a.Header().RowRoots[:8], b.Header().RowRoots[8:]), ColumnRoots: a.Header().ColumnRoots}
			head := c.State.MakeHead(dah, nil, nil, c.State.Validators.Proposer().Address)
			o := offer(head, []*rowset.RowSet{a, b}[first/8], first, first+8)

			s := connectScripted(n)
			s.propose(c, o.id)
			s.announce(o)
			if vote := s.serveUntilVote(o, chain.Prevote); !vote.BlockID.IsZero() || s.isDropped(nil) {
				t.Fatalf("prevoted %v; relay dropped: %v", vote.BlockID, s.isDropped(nil))
			}

			// Only the rows that matched their roots are passed on.
			watcher := connectScripted(n)
			watcher.serve(offering{}, func(m protocols.Message) bool {
				has, ok := m.(protocols.HasRows)
				for i := range has.Rows.All() {
					if o.rows[i] == nil {
						t.Errorf("row %d is announced", i)
					}
				}
				return ok
			})
		})
	}
}

func TestForgedVoteOrProposalDropsItsSender(t *testing.T) {
	id := chaintest.BlockID("forged")
	for name, forge := range map[string]func(*chaintest.Chain) protocols.Message{
		"index beyond the set": func(c *chaintest.Chain) protocols.Message {
			vote := c.Vote(0, chain.Precommit, 0, id)
			vote.ValidatorIndex = 4
			return protocols.Vote{Vote: vote}
		},
		"changed extension": func(c *chaintest.Chain) protocols.Message {
			vote := c.Vote(0, chain.Precommit, 0, id)
			vote.Extension = []byte("changed")
			return protocols.Vote{Vote: vote}
		},
		"another round's proposer": func(c *chaintest.Chain) protocols.Message {
			p := c.Proposal(0, -1, id)
			p.Signature = c.Keys[c.Proposer(1)].Sign(p.SignBytes(c.State.ChainID))
			return protocols.Proposal{Proposal: p, Following: chain.NewBits(2)}
		},
		"bits for another number of validators": func(*chaintest.Chain) protocols.Message {
			return protocols.ProposalPOL{Height: 1, Prevotes: chain.NewBits(5)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			genesis := chaintest.Genesis(1, 1, 1, 1)
			genesis.Params.VoteExtensionsEnableHeight = 1
			c := chaintest.FromGenesis(t, genesis)
			s := connectScripted(newTestNode(t, genesis, c.Keys[c.Proposer(3)]).start())
			s.Send(forge(c))
			s.serve(offering{}, s.isDropped)
		})
	}
}

func TestRestartKeepsRoundLockAndBlock(t *testing.T) {
	for _, loseLog := range []bool{false, true} {
		c, n := setUp(t)
		block, rows := c.Block(randomTxs(0, 4, 5000)...)
		o := offer(block.Head, rows, 0, 16)
		s := connectScripted(n)
		s.propose(c, o.id)
		s.announce(o)
		othersVote(c, s, chain.Prevote, 0, o.id)
		before := s.serveUntilVote(o, chain.Precommit)

		n.stop()
		if loseLog {
			check(t, n.fs.RemoveAll("wal"))
		}
		s = connectScripted(n.start())
		if after := s.serveUntilVote(offering{}, chain.Precommit); after.Signature != before.Signature {
			t.Fatalf("precommitted %+v, and then %+v", before, after)
		}

		// In round 1 another block is proposed, which the lock forbids.
		other, _ := c.Block()
		s.Send(protocols.NewRoundStep{Height: 1, Round: 1, Step: protocols.StepPropose, LastCommitRound: -1})
		for r := range int32(2) {
			s.Send(protocols.Vote{Vote: c.Vote(c.Proposer(r), chain.Prevote, 1, other.ID())})
		}
		await.True(t, "round 1", func() bool { return n.engine.Status().Round == 1 })
		s.Send(protocols.Proposal{Proposal: c.Proposal(1, -1, other.ID()), Head: other.Head, Following: chain.NewBits(2)})
		vote := s.serveUntilVote(offering{}, chain.Prevote)
		for vote.Round == 0 {
			vote = s.serveUntilVote(offering{}, chain.Prevote)
		}
		if !vote.BlockID.IsZero() {
			t.Fatalf("prevoted %v against its lock", vote.BlockID)
		}

		// Nobody serves the locked block now, so it must come from the store.
		othersVote(c, s, chain.Precommit, 0, o.id)
		n.committed(block.Txs[0])
	}
}

func TestDecidedBlockThatIsInvalidHereStopsTheNode(t *testing.T) {
	c, n := setUp(t)
	c.State.AppHash = []byte("another application")
	block, _ := c.Block()
	o := offering{id: block.ID(), head: block.Head}
	s := connectScripted(n)
	s.announce(o)
	othersVote(c, s, chain.Precommit, 0, o.id)
	s.serve(o, func(protocols.Message) bool { return len(n.failed) > 0 })
	if err := <-n.failed; err == nil || !strings.Contains(err.Error(), "app hash") {
		t.Fatalf("stopped with %v", err)
	}
}

func TestPauseDoesNotHoldUpAPeersVoteStream(t *testing.T) {
	genesis := chaintest.Genesis(1, 1, 1, 1)
	genesis.Params.VoteExtensionsEnableHeight = 1
	c := chaintest.FromGenesis(t, genesis)
	n := newTestNode(t, genesis, c.Keys[c.Proposer(3)]).start()
	s := connectScripted(n)
	_, _, err := n.engine.Pause(t.Context())
	check(t, err)

	extended, forged := c.Vote(0, chain.Precommit, 0, chaintest.BlockID("a")), c.Vote(1, chain.Prevote, 0, chain.BlockID{})
	forged.Signature[0] ^= 1
	s.Send(protocols.Vote{Vote: extended})
	s.Send(protocols.Vote{Vote: forged})
	s.serve(offering{}, s.isDropped) // so the reader got past the first
}
