package dashboard

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/uptime"
)

type uptimeView struct {
	First   int64       `json:"first"` // 0 while there is no block
	Last    int64       `json:"last"`
	Window  int         `json:"window"`
	Missing int64       `json:"missing"` // from the last
	Strips  []stripView `json:"strips"`
	Omitted int         `json:"omitted"`
}

type stripView struct {
	Address string `json:"address"`
	Name    string `json:"name"`
	Self    bool   `json:"self"`
	Left    bool   `json:"left"` // the set
	// Marks has a letter for each block: s signed, n nil, m missed, or - for no
	// validator then. A capital says that it proposed the block.
	Marks   string `json:"marks"`
	Percent int64  `json:"percent"`
	uptime.Tally
}

// uptime lists this node's validator, then the others by power, then those who have left.
func (d *Dashboard) uptime() uptimeView {
	record, current := d.node.Uptime(), d.node.Validators()
	var listed []chain.Validator
	for i := range current.Len() {
		listed = append(listed, current.At(i))
	}
	listed = append(listed, record.Departed(current)...)
	for i, v := range listed {
		if record.Self != nil && v.Address == *record.Self {
			copy(listed[1:], listed[:i])
			listed[0] = v
			break
		}
	}

	view := uptimeView{Window: uptime.Window, Missing: record.Missing.Count, Omitted: max(len(listed)-shownValidators, 0)}
	view.First, view.Last = record.Heights()
	names := d.names()
	for _, v := range listed[:len(listed)-view.Omitted] {
		_, stays := current.IndexOf(v.Address)
		tally := record.Tally(v.Address)
		view.Strips = append(view.Strips, stripView{
			Address: v.Address.String(), Name: names[v.PubKey], Self: record.Self != nil && v.Address == *record.Self, Left: !stays,
			Marks: spell(record.Strip(v.Address)), Percent: tally.Percent(), Tally: tally,
		})
	}
	return view
}

func spell(marks []uptime.Mark) string {
	letters := make([]byte, len(marks))
	for i, mark := range marks {
		letters[i] = [...]byte{0: '-', chain.SigCommit: 's', chain.SigNil: 'n', chain.SigAbsent: 'm'}[mark.Vote]
		if mark.Proposed {
			letters[i] -= 'a' - 'A'
		}
	}
	return string(letters)
}
