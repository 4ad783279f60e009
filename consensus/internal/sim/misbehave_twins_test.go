package sim

// twin is one of two honest replicas that share a key, each with its own disk
// and peers. Between them they equivocate in ways that nobody thought to script.
type twin struct{ *attacker }

func addTwin(a *attacker) misbehaviour {
	other := a.w.addNode(a.key, a.power)
	other.faulty = twin{&attacker{node: other, name: a.name}}
	a.acted()
	return twin{a}
}
