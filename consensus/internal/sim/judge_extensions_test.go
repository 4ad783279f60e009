package sim

import "github.com/rowcast/rowcast/chain"

// vettingsPerSource is how many precommits of one validator and round an
// application may be asked about: for all honest peers together, and for each
// session with a faulty one. Besides, each peer that has decided may relay one that it never vetted.
const vettingsPerSource = 3

// vets looks at a call of VerifyExtension.
func (j *judge) vets(p *process, v *chain.Vote, accepted bool) {
	n, e := p.n, j.extensionOf(v)
	if v.Height != n.height() {
		j.w.failf("the application of %v is at height %d, and is asked about %v", n, n.height(), ballotOf(v))
	}
	if !j.isGenuine(v) || !j.isExtended(v) {
		j.w.failf("the application of %v is asked about a forged %v", n, ballotOf(v))
	}
	if v.Round > n.machine().Round() {
		j.w.failf("the application of %v is asked about %v ahead of its round", n, ballotOf(v))
	}
	if p.vetted[e.tenure]++; p.vetted[e.tenure] > vettingsPerSource*(1+p.hostileSessions)*int(n.machine().Round()+1)+int(p.lastPeer) {
		j.w.failf("seat %d has caused %d calls of the application of %v by round %d", e.seat, p.vetted[e.tenure], n, n.machine().Round())
	}
	n.dossier.accepted[e] = accepted
	j.note("extensions rejected", !accepted)
}

// isExtended reports whether a vote has an extension that its validator signed for it.
func (j *judge) isExtended(v *chain.Vote) bool {
	return len(v.ExtensionSignature) > 0 && j.extensions[chain.Signature(v.ExtensionSignature)] == j.extensionOf(v)
}

// checkExtensions wants signed extensions exactly where they are on, and each
// accepted by this node's application unless blocksync brought the commit.
func (j *judge) checkExtensions(n *node, c *chain.Commit) {
	areOn := j.w.plan.at(c.Height).params.ExtensionsEnabled(c.Height)
	for i, entry := range c.Signatures {
		if !areOn || entry.Flag != chain.SigCommit {
			if len(entry.Extension)+len(entry.ExtensionSignature) > 0 {
				j.w.failf("%v has a commit of height %d whose entry %d should have no extension", n, c.Height, i)
			}
			continue
		}
		v := c.Vote(i)
		if !j.isExtended(v) {
			j.w.failf("%v has a commit of height %d whose extension %d is missing or forged", n, c.Height, i)
		}
		if e := j.extensionOf(v); e.seat != n.seat && !n.dossier.accepted[e] && !n.dossier.synced[c.Height] {
			j.w.failf("%v has a commit of height %d whose extension %d its application has not accepted", n, c.Height, i)
		}
	}
}

// prepares holds that an application sees the commit that goes into its block.
func (j *judge) prepares(n *node, state chain.State, lastCommit, extended *chain.Commit) {
	if state.LastHeight == 0 {
		return
	}
	j.checkCommit(n, lastCommit, state.LastHeight, j.head(state.LastHeight).ID())
	if !j.w.plan.at(state.LastHeight).params.ExtensionsEnabled(state.LastHeight) {
		return
	}
	if extended.Round != lastCommit.Round || extended.Hash() != lastCommit.Hash() {
		j.w.failf("%v shows its application another commit than block %d will have", n, state.Height())
	}
	j.checkExtensions(n, extended)
	j.tally["blocks prepared with extensions"]++
}
