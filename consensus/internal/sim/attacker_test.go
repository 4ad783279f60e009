package sim

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// misbehaviour stands between a faulty node's honest replica and the network.
type misbehaviour interface {
	// outgoing sends what it likes in place of m.
	outgoing(to *pipe, m protocols.Message)
	// incoming reports whether the replica gets m.
	incoming(reply *pipe, m protocols.Message) bool
}

func misbehaviours() map[string]func(*attacker) misbehaviour {
	return map[string]func(*attacker) misbehaviour{
		"double votes":          func(a *attacker) misbehaviour { return doubleVotes{a} },
		"two proposals":         func(a *attacker) misbehaviour { return twoProposals{a} },
		"twins":                 addTwin,
		"ignoring locks":        func(a *attacker) misbehaviour { return ignoringLocks{a} },
		"badly encoded square":  func(a *attacker) misbehaviour { return badProposer{a, a.badEncoding} },
		"misordered namespaces": func(a *attacker) misbehaviour { return badProposer{a, a.misorderedNamespaces} },
		"oversized proposal":    func(a *attacker) misbehaviour { return badProposer{a, a.oversized} },
		"corrupt rows":          func(a *attacker) misbehaviour { return corruptRows{a} },
		"withholding rows":      func(a *attacker) misbehaviour { return withholding{a} },
		"dripping":              func(a *attacker) misbehaviour { return &dripping{attacker: a} },
		"false claims":          func(a *attacker) misbehaviour { return falseClaims{a} },
		"false hints":           func(a *attacker) misbehaviour { return falseHints{a} },
		"withheld transactions": func(a *attacker) misbehaviour { return withheldTxs{a} },
		"far-future rounds":     func(a *attacker) misbehaviour { return &farFuture{attacker: a} },
	}
}

// attacker has a validator's key, and no signer to restrain it.
type attacker struct {
	*node
	name      string
	forgeries []*forgery
	votes     map[ballot]*chain.Vote
}

// forgery is a block that the attacker serves by itself.
type forgery struct {
	proposal *chain.Proposal
	head     *chain.Head
	rows     map[int][]byte
}

func (a *attacker) acted() { a.w.judge.tally[a.name]++ }

func (a *attacker) outgoing(to *pipe, m protocols.Message) { to.put(m) }

// incoming serves forgeries.
func (a *attacker) incoming(reply *pipe, m protocols.Message) bool {
	want, ok := m.(protocols.WantRows)
	i := slices.IndexFunc(a.forgeries, func(f *forgery) bool { return ok && f.proposal.BlockID == want.BlockID })
	if i < 0 {
		return true
	}
	if want.Head {
		reply.put(protocols.Head{Head: a.forgeries[i].head})
	}
	for index := range want.Rows.All() {
		reply.put(protocols.BlockRow{Height: want.Height, Data: want.BlockID.Data, Row: rowset.Row{Index: index, Data: a.forgeries[i].rows[index]}})
	}
	return false
}

// vote signs anything. Signing is what a run spends its time on, so it remembers.
func (a *attacker) vote(kind chain.VoteType, height int64, round int32, id chain.BlockID) protocols.Vote {
	b := ballot{height, round, kind, id}
	if a.votes[b] == nil {
		address := a.key.PubKey().Address()
		index, _ := a.store.state.Validators.IndexOf(address)
		v := &chain.Vote{
			Type: kind, Height: height, Round: round, BlockID: id, ValidatorAddress: address, ValidatorIndex: int32(index),
			Timestamp: a.w.genesis.Time.AddDate(pick(a.w, []int{-1000, 0, 1000}), 0, 0),
		}
		v.Signature = a.key.Sign(v.SignBytes(a.w.genesis.ChainID))
		a.w.judge.voted(v)
		if a.votes == nil {
			a.votes = map[ballot]*chain.Vote{}
		}
		a.votes[b] = v
	}
	return protocols.Vote{Vote: a.votes[b]}
}

// back sends both votes for a proposal.
func (a *attacker) back(to *pipe, p *chain.Proposal) {
	to.put(a.vote(chain.Prevote, p.Height, p.Round, p.BlockID))
	to.put(a.vote(chain.Precommit, p.Height, p.Round, p.BlockID))
}

func (a *attacker) ownVote(m protocols.Message) *chain.Vote {
	if m, ok := m.(protocols.Vote); ok && m.Vote.ValidatorAddress == a.key.PubKey().Address() {
		return m.Vote
	}
	return nil
}

func (a *attacker) ownProposal(m protocols.Message) *chain.Proposal {
	if m, ok := m.(protocols.Proposal); ok && a.replica.Core().Machine().Proposer().PubKey == a.key.PubKey() {
		return m.Proposal
	}
	return nil
}

// square makes a DAHeader and the rows to serve for it.
type square func() (*rowset.DAHeader, map[int][]byte)

func (a *attacker) goodSquare() (*rowset.DAHeader, map[int][]byte) {
	return a.encode(a.w.randomBytes(100 + a.w.rand.IntN(5000)))
}

func (a *attacker) encode(tx []byte) (*rowset.DAHeader, map[int][]byte) {
	set, err := a.w.codec.Encode([][]byte{tx})
	a.w.check(err)
	rows := map[int][]byte{}
	for i := range 2 * set.Header().Width() {
		if row, ok := set.Row(i); ok {
			rows[i] = row.Data
		}
	}
	return set.Header(), rows
}

// forge returns the attacker's other block for the round of its own proposal.
func (a *attacker) forge(instead *chain.Proposal, build square) *forgery {
	for _, f := range a.forgeries {
		if f.proposal.Height == instead.Height && f.proposal.Round == instead.Round {
			return f
		}
	}
	machine, f := a.replica.Core().Machine(), &forgery{}
	var lastCommit *chain.Commit
	if votes := machine.LastCommit(); votes != nil {
		lastCommit = votes.Commit()
	}
	var dah *rowset.DAHeader
	dah, f.rows = build()
	f.head = machine.State().MakeHead(dah, lastCommit, nil, a.key.PubKey().Address())
	f.proposal = &chain.Proposal{Height: instead.Height, Round: instead.Round, POLRound: -1, BlockID: f.head.ID(), Timestamp: instead.Timestamp}
	f.proposal.Signature = a.key.Sign(f.proposal.SignBytes(a.w.genesis.ChainID))
	a.forgeries = append(a.forgeries, f)
	return f
}

// present proposes a forgery, offers its rows and votes for it.
func (a *attacker) present(to *pipe, f *forgery) {
	a.acted()
	id := f.proposal.BlockID
	rows := chain.NewBits(int(id.Data.Rows))
	for i := range f.rows {
		rows.Set(i)
	}
	to.put(protocols.Proposal{Proposal: f.proposal, Following: chain.NewBits(rows.Len())})
	to.put(protocols.HasRows{Height: f.proposal.Height, BlockID: id, Head: true, Rows: rows, Done: true})
	a.back(to, f.proposal)
}

// badProposer proposes and backs a block that no honest node may vote for.
type badProposer struct {
	*attacker
	square square
}

func (b badProposer) outgoing(to *pipe, m protocols.Message) {
	p := b.ownProposal(m)
	if p == nil {
		to.put(m)
		return
	}
	f := b.forge(p, b.square)
	b.w.judge.invalid[f.proposal.BlockID] = b.name
	b.w.judge.tooLarge[f.proposal.BlockID] = f.head.DAHeader.Width() > b.w.genesis.Params.MaxWidth()
	b.present(to, f)
}
