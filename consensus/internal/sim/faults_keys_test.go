package sim

import (
	"maps"
	"slices"
	"time"

	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

func (c *chaos) chooseKeyFaults() []fault {
	remote := some(c.world, 0.08, c.upsetKey(keyIsSlow), c.upsetKey(keyIsAway), c.upsetKey(keyHangs), c.upsetKey(keyRefuses), c.upsetKey(keyLies))
	for _, n := range c.nodes {
		if len(remote) > 0 && n.seat != noSeat && n.isHonest() && c.chance(0.5) {
			n.useRemoteKey(c.between(0, c.timeouts.Vote/4))
		}
	}
	return append(remote, some(c.world, 0.15, c.loseHome, c.restoreBackup)...)
}

func (c *chaos) upsetKey(mood keyMood) fault {
	return func(n *node) {
		if key := n.remoteKey; key != nil && key.mood == keyWorks {
			key.mood = mood
			c.lasts(c.span(), func() { key.mood = keyWorks })
		}
	}
}

// launchInDoubt gives some validators keys that came without a record.
func (c *chaos) launchInDoubt() {
	c.hasDoubts = true
	for _, n := range c.nodes {
		if n.seat != noSeat && n.isHonest() && c.chance(0.8) {
			n.distrust(pick(c.world, []signing.Doubt{signing.Untried, signing.Unrecorded}))
		}
	}
}

// amendRecord changes the sign state of a stopped node.
func (n *node) amendRecord(amend func(*signer.Signer) error) {
	record := n.openRecord()
	n.w.check(amend(record))
	n.w.check(record.Close())
}

func (n *node) distrust(doubt signing.Doubt) {
	n.w.tracef("%v gets doubt %d", n, doubt)
	n.amendRecord(func(s *signer.Signer) error { return s.Distrust(doubt) })
}

// loseHome leaves a node nothing but its key.
func (c *chaos) loseHome(n *node) {
	if c.crash(n); c.canForget(n, true) {
		c.judge.tally["homes lost"]++
		n.disk = newDisk()
		c.check(signer.Create(n.disk, recordPath))
		n.replaceStore(c.newStore())
		n.distrust(signing.Lost)
	}
}

// restoreBackup takes a backup, and puts it back a while later.
func (c *chaos) restoreBackup(n *node) {
	if n.seat == noSeat || n.bug != nil {
		return
	}
	disk, store, signatures := n.disk.snapshot(), n.store.snapshot(), n.dossier.signatures
	c.after(2*c.span(), func() {
		if c.healed {
			return
		}
		if c.crash(n); c.isAloneInGoingBack(n) && c.canForget(n, n.dossier.signatures > signatures) {
			c.judge.tally["backups restored"]++
			n.disk, n.dossier.restoredAt = disk, c.judge.undecided()
			n.replaceStore(store)
			n.distrust(signing.Copied)
		}
	})
}

// isAloneInGoingBack reports whether a node, with those that have been restored at
// the height in progress, has under a third of the power. More could vouch for each other.
func (c *chaos) isAloneInGoingBack(n *node) bool {
	height, restored := c.judge.undecided(), seats{}.with(n.seat)
	for _, other := range c.nodes {
		if other.dossier.restoredAt == height {
			restored = restored.with(other.seat)
		}
	}
	return c.plan.at(height).isUnderAThird(restored) || restored == seats{}.with(n.seat)
}

// canForget reports whether the chain can go on if a stopped node's data goes
// back, and if so tells the judge that it will.
func (c *chaos) canForget(n *node, losesSignatures bool) bool {
	if n.seat == noSeat || !n.isHonest() || !c.canSpareStore(n) {
		return false
	}
	was := n.dossier.forgotten
	if losesSignatures {
		n.dossier.forgotten = c.judge.lastSigned(n.seat)
	}
	if frontier, _ := c.keepers(nil); !c.canDecide(frontier, c.nodes) {
		n.dossier.forgotten = was
		return false
	}
	n.dossier.lock, c.hasDoubts = ballot{}, true
	return true
}

// startCopy runs a second node with the key of a validator that is voting. It
// must notice, and sign nothing. It can only notice votes, so the key is one that
// has voted since the copy was made and stays in the set.
func (c *chaos) startCopy(healed []*node) {
	original, peer, made := pick(c.world, healed), pick(c.world, healed), c.judge.undecided()
	leaves := func(e era) bool { return e.powers[original.seat] == 0 }
	if original.seat == noSeat || slices.ContainsFunc(c.plan.eras[c.plan.index(made):], leaves) {
		return
	}
	n, doubt := c.addNode(original.seat), signing.Unrecorded
	n.dossier.isCopy, n.skew, n.drift = true, original.skew, original.drift
	if c.chance(0.5) {
		n.disk, n.store, doubt = original.disk.snapshot(), original.store.snapshot(), signing.Copied
		n.dossier.accepted, n.dossier.synced = maps.Clone(original.dossier.accepted), maps.Clone(original.dossier.synced)
	}
	c.expectHeights(healed, 2)
	commit, err := peer.store.Commit(made + 1)
	if c.check(err); commit.Vote(c.judge.rosterAt(made+1).indexOf(n.seat)) == nil {
		return
	}
	n.distrust(doubt)
	n.start()
	c.addLink(n, peer, 10*time.Millisecond)
	c.expectHeights(healed, 3)
	c.judge.note("copies of a key that fell silent", n.record.Standing().Doubt == signing.Elsewhere)
}
