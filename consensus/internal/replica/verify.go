package replica

import (
	"errors"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/core"
	"github.com/rowcast/rowcast/consensus/internal/gossip"
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// view is what messages are verified against. It is one value, so that a
// proposal is never checked against another round's proposer.
type view struct {
	state       chain.State
	round       int32
	proposer    chain.PubKey
	hasProposal bool
	missing     []chain.BlockID // wanted blocks whose heads we lack
	past        []*ledger.Page  // only their heights and validators may be read
}

func (r *Replica) publish() {
	m := r.core.Machine()
	missing := r.core.Gossip().Missing()
	if old := r.view.Load(); old != nil && old.state.Height() == m.Height() && old.round == m.Round() &&
		old.hasProposal == (m.CurrentProposal() != nil) && slices.Equal(old.missing, missing) {
		return
	}
	r.view.Store(&view{m.State(), m.Round(), m.Proposer().PubKey, m.CurrentProposal() != nil, missing, slices.Clone(r.core.Past())})
}

// Input is a peer's message after Verify.
type Input struct {
	message protocols.Message // nil if there is nothing for the core
	head    *core.Block
	rows    *rowset.RowSet // that a BlockRow was verified against
	isRow   bool           // wanted or not

	isEarly bool // and so not verified yet

	// NeedsFlush means that the stream's next message must not be verified until this
	// one has been applied and flushed: rows may follow it, or it is early.
	NeedsFlush bool
}

// IsEmpty reports whether Apply would do nothing.
func (in Input) IsEmpty() bool { return in.message == nil && !in.isRow }

// Verify does a message's hashing and signature checks. It may be called from
// any goroutine. An error is the peer's fault. A message that has come too
// late to be checked is no fault, and is dropped.
func (r *Replica) Verify(message protocols.Message) (Input, error) {
	if height, _ := describeEarly(message); height == r.early.settled.Load()+1 {
		return Input{message: message, isEarly: true, NeedsFlush: true}, nil
	}
	return r.verify(message)
}

func (r *Replica) verify(message protocols.Message) (Input, error) {
	v := r.view.Load()
	in := Input{message: message}
	var err error
	switch m := message.(type) {
	case protocols.Vote:
		in.message, err = r.verifyVote(v, m, m.Vote, v.state.Params.ExtensionsEnabled(m.Vote.Height))
	case protocols.Dissent:
		in.message, err = r.verifyVote(v, m, m.Vote, false)
	case protocols.Proposal:
		in, err = r.verifyProposal(v, m)
	case protocols.Head:
		in.head, err = r.verifyHead(v, m.Head, v.missing)
	case protocols.BlockRow:
		in, err = r.verifyRow(m)
	}
	if err != nil {
		return Input{}, protocols.Invalid(err)
	}
	return in, nil
}

// Apply hands a verified message to the core. An error is the peer's fault.
func (r *Replica) Apply(from gossip.PeerID, in Input) error {
	if in.isEarly {
		r.keepEarly(from, in.message)
		return nil
	}
	if in.isRow {
		r.counts.RowsReceived++
	}
	if row, ok := in.message.(protocols.BlockRow); in.message == nil || ok && r.squares.get(row.Height, row.Data) != in.rows {
		return nil
	}
	if m, ok := in.message.(protocols.Vote); ok {
		r.countVote(m.Vote)
	}
	if in.head != nil && r.cfg.Mempool != nil {
		r.core.Gossip().SetStock(r.cfg.Mempool.Stock())
	}
	return r.core.Receive(from, in.message, in.head)
}

// verifyVote returns the message that carries a vote, or nil if its height is too far from ours.
func (r *Replica) verifyVote(v *view, m protocols.Message, vote *chain.Vote, extensions bool) (protocols.Message, error) {
	if vote.Height == v.state.Height() {
		return m, r.cfg.Verifier.Vote(vote, v.state.Validators, extensions)
	}
	for _, page := range v.past {
		if vote.Height == page.Height {
			return m, r.cfg.Verifier.Vote(vote, page.Validators, extensions)
		}
	}
	return nil, nil
}

func (r *Replica) verifyProposal(v *view, m protocols.Proposal) (in Input, err error) {
	p := m.Proposal
	if p.Height != v.state.Height() || p.Round != v.round {
		return Input{}, nil
	}
	if err := r.cfg.Verifier.Proposal(p, v.proposer); err != nil {
		return Input{}, err
	}
	in.message = m
	isWanted := !v.hasProposal || slices.Contains(v.missing, p.BlockID)
	if m.Head != nil && isWanted && p.BlockID.Data.Width() <= v.state.Params.MaxWidth() {
		if in.head, err = r.verifyHead(v, m.Head, []chain.BlockID{p.BlockID}); err == nil && in.head == nil {
			err = errors.New("the head that came with a proposal is of another block or height")
		}
	}
	in.NeedsFlush = m.Following.Count() > 0
	return in, err
}

// verifyHead returns nil for a head that is not wanted. One that fails says
// nothing about its block: a relay may have changed it.
func (r *Replica) verifyHead(v *view, head *chain.Head, wanted []chain.BlockID) (*core.Block, error) {
	id := head.ID()
	// A faulty proposer can name an old block, whose head an honest peer may still owe us.
	if !slices.Contains(wanted, id) || head.Header.Height != v.state.Height() {
		return nil, nil
	}
	if err := head.Validate(); err != nil {
		return nil, err
	}
	// Releases that cannot read such a head would ban us for passing it on.
	if head.AttackBytes() > 0 && !v.state.Params.AttacksEnabled() {
		return nil, errors.New("the head has evidence of an attack on light clients, which this chain has not turned on")
	}
	if err := v.state.VerifyLastCommit(r.cfg.Verifier, head); err != nil {
		return nil, err
	}
	return &core.Block{ID: id, Head: head, DataRows: r.cfg.Codec.DataRows(head.DAHeader)}, nil
}

func (r *Replica) verifyRow(m protocols.BlockRow) (Input, error) {
	in := Input{rows: r.squares.get(m.Height, m.Data), isRow: true}
	if in.rows == nil {
		return in, nil
	}
	_, err := in.rows.AddRow(m.Row)
	m.Row.Data = nil // the row set has its own copy
	in.message = m
	return in, err
}
