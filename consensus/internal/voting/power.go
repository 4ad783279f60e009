package voting

// CanBlock reports whether no quorum can form without this node.
func (m *Machine) CanBlock() bool {
	return m.self != nil && 3*m.self.Power >= m.state.Validators.TotalPower()
}
