package dashboard

import (
	"context"
	"slices"
	"strings"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/escape"
)

const shownValidators = 200

type stateView struct {
	Chain      string          `json:"chain"`
	Moniker    string          `json:"moniker"`
	Height     int64           `json:"height"` // being decided
	Round      int32           `json:"round"`
	Step       string          `json:"step"`
	CatchingUp bool            `json:"catchingUp"`
	Stalled    string          `json:"stalled"`
	PendingTxs int             `json:"pendingTxs"`
	Square     squareView      `json:"square"`
	Validators []validatorView `json:"validators"`
	Peers      []peerView      `json:"peers"`
	History    []point         `json:"history"`
}

type squareView struct {
	Height int64    `json:"height"`
	Rows   []string `json:"rows"` // how each came
}

type validatorView struct {
	Address   string `json:"address"`
	Name      string `json:"name"`
	Power     int64  `json:"power"`
	Proposes  bool   `json:"proposes"`
	Prevote   string `json:"prevote"`
	Precommit string `json:"precommit"`
	Last      string `json:"last"` // its precommit for the previous block
}

type peerView struct {
	ID         string `json:"id"`
	Height     int64  `json:"height"`
	Round      int32  `json:"round"`
	Step       string `json:"step"`
	Prevotes   int    `json:"prevotes"`
	Precommits int    `json:"precommits"`
}

func (d *Dashboard) state(ctx context.Context) (stateView, error) {
	rs, err := d.node.RoundState(ctx)
	if err != nil {
		return stateView{}, err
	}
	view := stateView{
		Chain: rs.State.ChainID, Moniker: escape.Value(d.node.Moniker), Height: rs.State.Height(), Round: rs.Round, Step: rs.Step.String(),
		CatchingUp: d.node.CatchingUp(), Stalled: escape.Value(d.node.Stalled()), PendingTxs: d.node.PendingTxs(),
		Square: viewSquare(rs.Square), Validators: d.viewValidators(rs), Peers: []peerView{}, History: d.history(),
	}
	for _, p := range rs.Peers {
		view.Peers = append(view.Peers, peerView{p.ID.String(), p.Height, p.Round, p.Step.String(), p.Prevotes.Count(), p.Precommits.Count()})
	}
	slices.SortFunc(view.Peers, func(a, b peerView) int { return strings.Compare(a.ID, b.ID) })
	return view, nil
}

func viewSquare(s consensus.Square) squareView {
	view := squareView{Height: s.Height, Rows: make([]string, s.Data.Rows)}
	for i := range view.Rows {
		isParity := i >= s.Data.Width()
		switch {
		case i >= s.DataRows && !isParity:
			view.Rows[i] = "padding"
		case s.FromMempool.Has(i):
			view.Rows[i] = "mempool"
		case s.FromPeers.Has(i) && isParity:
			view.Rows[i] = "parity"
		case s.FromPeers.Has(i):
			view.Rows[i] = "data"
		case s.Complete:
			view.Rows[i] = "computed"
		default:
			view.Rows[i] = "missing"
		}
	}
	return view
}

func (d *Dashboard) names() map[chain.PubKey]string {
	names := map[chain.PubKey]string{}
	for _, v := range d.node.Genesis.Validators {
		names[v.PubKey] = escape.Value(v.Name)
	}
	return names
}

func (d *Dashboard) viewValidators(rs consensus.RoundState) []validatorView {
	names, last := d.names(), map[chain.Address]*chain.Vote{}
	for _, vote := range rs.LastCommit {
		if vote != nil {
			last[vote.ValidatorAddress] = vote
		}
	}
	round := rs.Rounds[len(rs.Rounds)-1]
	views := make([]validatorView, min(rs.State.Validators.Len(), shownValidators))
	for i := range views {
		v := rs.State.Validators.At(i)
		views[i] = validatorView{
			v.Address.String(), names[v.PubKey], v.Power, v.Address == rs.Proposer.Address,
			viewVote(round.Prevotes[i]), viewVote(round.Precommits[i]), viewVote(last[v.Address]),
		}
	}
	return views
}

func viewVote(v *chain.Vote) string {
	switch {
	case v == nil:
		return "none"
	case v.BlockID.IsZero():
		return "nil"
	}
	return "block"
}
