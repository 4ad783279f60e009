package sim

import "github.com/rowcast/rowcast/protocols"

// withheldTxs claims to be done, so that it is asked for missing transactions,
// and then gives none, too few or others.
type withheldTxs struct{ role }

func (w withheldTxs) outgoing(to outlet, message protocols.Message) {
	switch m := message.(type) {
	case protocols.HasRows:
		m.Done = m.Done || m.Hint
		message = m
	case protocols.Txs:
		w.acted()
		if w.w.chance(0.5) {
			return
		}
		txs := m.Txs
		m.Txs = nil
		for _, tx := range txs[:w.w.rand.IntN(len(txs)+1)] {
			m.Txs = append(m.Txs, w.w.randomBytes(len(tx)))
		}
		message = m
	}
	to.put(message)
}
