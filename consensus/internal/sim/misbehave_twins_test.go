package sim

import "github.com/rowcast/rowcast/protocols"

// twin is one of two honest replicas that share a key, each with its own disk
// and peers. Between them they equivocate in ways that nobody thought to script.
type twin struct{}

func addTwin(r role) misbehaviour {
	r.w.addNode(r.seat).corrupt()
	r.acted()
	return twin{}
}

func (twin) outgoing(to outlet, m protocols.Message) { to.put(m) }
