package gossip

import (
	"github.com/rowcast/rowcast/consensus/internal/ledger"
	"github.com/rowcast/rowcast/protocols"
)

// dissentSent is how much of a height's dissent a peer has had.
type dissentSent struct {
	height int64
	count  int
}

// sendDissent waits until the peer has decided the height too, and so knows its rounds.
func (g *Gossip) sendDissent(p *peer, pages []*ledger.Page) {
	for _, page := range pages {
		if height := p.word().Height; height <= page.Height || height-ledger.Depth > page.Height {
			continue
		}
		sent := &p.dissentSent[page.Height%ledger.Depth]
		if sent.height != page.Height {
			*sent = dissentSent{height: page.Height}
		}
		for _, v := range page.Dissent[sent.count:] {
			g.send(p, protocols.Dissent{Vote: v})
		}
		sent.count = len(page.Dissent)
	}
}
