package home

// LightState is the path of what a light node trusts, and how far it has sampled.
func (d Dir) LightState() string { return d.data("light.json") }
