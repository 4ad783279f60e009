package sim

import (
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// forgery is a block that no replica has made. Any of the gang serves it.
type forgery struct {
	state    chain.State // that it follows
	variant  int
	proposal *chain.Proposal
	head     *chain.Head
	rows     map[int][]byte
}

// rehash makes the header fit the rest of the head again.
func (f *forgery) rehash() {
	f.head = f.state.MakeHead(f.head.DAHeader, f.head.LastCommit, f.head.Evidence, f.head.Header.ProposerAddress)
}

func (f *forgery) setSquare(dah *rowset.DAHeader, rows map[int][]byte) {
	f.head.DAHeader, f.rows = dah, rows
	f.rehash()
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

// forge returns one of the other blocks for the round of the attacker's own
// proposal. It is valid until spoil, if set, changes it and names its flaw.
func (r role) forge(instead *chain.Proposal, variant int, spoil func(role, *forgery) (flaw string)) *forgery {
	w := r.w
	for _, f := range w.gang.forgeries {
		if f.proposal.Height == instead.Height && f.proposal.Round == instead.Round && f.variant == variant {
			return f
		}
	}
	f := &forgery{state: r.machine().State(), variant: variant, proposal: new(*instead)}
	lastCommit, _ := r.store.Commit(f.state.LastHeight) // nil at the initial height
	dah, rows := r.encode(w.randomBytes(pick(w, []int{100, 100, 100, 1500})))
	f.head, f.rows, f.proposal.POLRound = f.state.MakeHead(dah, lastCommit, nil, r.key().PubKey().Address()), rows, -1
	if spoil != nil {
		if flaw := spoil(r, f); flaw != "" {
			w.judge.flaws[f.head.ID()] = flaw
		}
	}
	f.proposal.BlockID = f.head.ID()
	f.proposal = r.sign(*f.proposal)
	w.gang.forgeries = append(w.gang.forgeries, f)
	return f
}

// present proposes a forgery, offers its rows and votes for it.
func (r role) present(to outlet, f *forgery) {
	r.acted()
	id := f.proposal.BlockID
	rows := chain.NewBits(int(id.Data.Rows))
	for i := range f.rows {
		rows.Set(i)
	}
	to.put(protocols.Proposal{Proposal: f.proposal, Following: chain.NewBits(rows.Len())})
	to.put(protocols.HasRows{Height: f.proposal.Height, BlockID: id, Head: true, Rows: rows, Done: true})
	r.back(to, f.proposal)
}

// intercepts answers a request for a forgery, which the replica then does not get.
func (a *attacker) intercepts(reply *pipe, m protocols.Message) bool {
	want, ok := m.(protocols.WantRows)
	if !ok {
		return false
	}
	i := slices.IndexFunc(a.w.gang.forgeries, func(f *forgery) bool { return f.proposal.BlockID == want.BlockID })
	if i < 0 {
		return false
	}
	f := a.w.gang.forgeries[i]
	if want.Head {
		reply.put(protocols.Head{Head: f.head})
	}
	for index := range want.Rows.All() {
		reply.put(protocols.BlockRow{Height: want.Height, Data: want.BlockID.Data, Row: rowset.Row{Index: index, Data: f.rows[index]}})
	}
	return true
}

// forger proposes and backs spoilt blocks. Its peers get up to three different
// ones, so that a round tries several flaws.
type forger struct {
	role
	spoil func(role, *forgery) (flaw string)
}

func (f forger) outgoing(to outlet, m protocols.Message) {
	if p := f.ownProposal(m); p != nil {
		f.present(to, f.forge(p, to.to.index%3, f.spoil))
	} else {
		to.put(m)
	}
}
