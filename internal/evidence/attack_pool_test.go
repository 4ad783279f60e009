package evidence

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/forge"
)

func TestAttackIsKeptThroughACrashUntilItIsCommittedOrExpires(t *testing.T) {
	f := newFixture(t, guarded(4))
	f.grow(4)
	first, second, double := ours(f.lunatic(2, 1, 6, 5)), ours(f.rival(3, 0, 6, 5, 4)), f.DoubleVote(5, 0)
	f.commit()
	f.report(double)
	check(t, f.pool.Add(first))
	check(t, f.pool.Add(second))
	f.crash()
	check(t, f.pool.Add(ours(f.lunatic(3, 2, 6, 5)))) // of the second's culprits
	f.wantReaped(first, second, double)
	check(t, f.inBlock(must(f.pool.Reap(f.State))...))

	f.commit(second, double) // and the first expires
	f.wantReaped()
	if left := must(readAll(f.pool.attacks.records)); len(left) > 0 {
		t.Errorf("%d records are left", len(left))
	}
}

func TestAmnesiaOnTheLastBlockHidesNoOtherAttack(t *testing.T) {
	f := attacked(t)
	amnesia, equivocation := ours(f.rival(4, 1, 6, 5, 4, 3, 2)), ours(f.rival(4, 0, 6, 5, 4))
	lunatic := ours(f.lunatic(4, 3, 5, 3))
	for _, e := range []*chain.Evidence{amnesia, equivocation, ours(f.rival(4, 1, 6, 5, 4)), lunatic} {
		check(t, f.pool.Add(e))
	}
	if pending := len(f.pool.attacks.snapshot()); pending != 3 {
		t.Errorf("%d attacks are pending", pending)
	}
	f.commit()
	list := must(f.pool.Reap(f.State))
	if check(t, f.inBlock(list...)); len(list) != 3 {
		t.Errorf("the pool proposes %d pieces", len(list))
	}
}

// The culprits of an attack on the last block cannot be checked, and are kept as a client sent them.
func TestPoolKeepsOnlyWhatPeersAndARestartCanRead(t *testing.T) {
	f, peer := attacked(t), &attackGossip{pool: attacked(t).pool}
	padded := func(culprits int) *chain.Evidence {
		e := ours(f.rival(4, 0, 6, 5, 4))
		e.Attack.Culprits = slices.Repeat(e.Attack.Culprits[:1], culprits)
		return e
	}
	if err := f.pool.Add(padded(chain.MaxValidators + 1)); err == nil {
		t.Error("it took more culprits than a set can have")
	}
	check(t, f.pool.Add(padded(chain.MaxValidators)))
	if got := peer.receive(t.Context(), "", f.pool.attacks.snapshot()[0].message); got != host.Accept {
		t.Errorf("a peer gives verdict %d", got)
	}
	f.crash()
	f.commit()
	f.wantReaped(ours(f.rival(4, 0, 6, 5, 4)))
}

func TestAttacksInThePoolAndInABlockAreBounded(t *testing.T) {
	f := attacked(t)
	for i := range int64(maxPendingAttacks) {
		check(t, f.pool.Add(ours(f.forward(100+i, 6, 5))))
	}
	wantError(t, f.pool.Add(ours(f.forward(99, 6, 5))), "32 attacks are pending")

	g := guarded(100)
	g.Params.EvidenceMaxBytes = 3 << 20
	f = newFixture(t, g)
	f.grow(4)
	large := func(height int64, size int) *chain.Evidence {
		b := forge.Lunatic(f.genuine(height), keys(6, 5)...)
		b.AppHash = make([]byte, size)
		return ours(f.accusing(forge.Sign(b, keys(6, 5)...), 1))
	}
	first, second := large(2, 600<<10), large(3, 600<<10)
	wantError(t, f.inBlock(first, second), "the limit is 1048576")
	check(t, f.pool.Add(first))
	check(t, f.pool.Add(second))
	f.wantReaped(first)

	// What can no longer fit must not stand in the way of a smaller proof.
	tight := f.State.Params
	tight.EvidenceMaxBytes = 2000
	f.commitWith(chain.Outcome{Params: &tight})
	wantError(t, f.pool.Add(first), "no block has room")
	small := large(2, 10)
	check(t, f.pool.Add(small))
	for range 5 {
		f.report(f.DoubleVote(0, 0))
		f.commit()
	}
	list := must(f.pool.Reap(f.State))
	if check(t, f.inBlock(list...)); len(list) < 2 || len(list) > 5 || list[0].Hash() != small.Hash() {
		t.Errorf("the pool proposes %d pieces", len(list))
	}
}

func TestOnlyAnAttackThatNoHonestPeerSendsIsRejected(t *testing.T) {
	f := newFixture(t, guarded(4))
	f.grow(7)
	punished := ours(f.lunatic(5, 4, 6, 5))
	f.commit(punished)
	message := func(e *chain.Evidence) []byte { return newPendingAttack(e).message }
	good, badlySigned, mistimed, misnamed := ours(f.lunatic(6, 5, 6, 5)), f.lunatic(7, 6, 6, 5), f.lunatic(7, 6, 6, 5), f.lunatic(7, 6, 6, 5)
	badlySigned.ConflictingBlock.Commit.Signatures[0].Signature[0]++
	mistimed.Timestamp = mistimed.Timestamp.Add(1)
	misnamed.ByzantineValidators = nil
	early := f.forward(9, 6, 5)
	early.ConflictingBlock.Time = early.ConflictingBlock.Time.Add(time.Second)
	early = f.accusing(forge.Sign(early.ConflictingBlock, keys(6, 5)...), 8)
	double := f.DoubleVote(0, 0)
	gossip := &attackGossip{pool: f.pool}
	for _, c := range []struct {
		name string
		data []byte
		want host.Verdict
	}{
		{"good", message(good), host.Accept},
		{"pending", message(good), host.Accept},
		{"a variant", message(ours(f.lunatic(6, 4, 6, 5))), host.Ignore},
		{"padded", append(message(good), 0x78, 1), host.Ignore},
		{"expired", message(ours(f.lunatic(7, 1, 6, 5))), host.Ignore},
		{"punished", message(punished), host.Ignore},
		{"early", message(ours(early)), host.Ignore},
		{"from the other side of a fork", message(ours(f.accusing(f.genuine(7), 7))), host.Ignore},
		{"badly signed", message(ours(badlySigned)), host.Reject},
		{"of too few", message(ours(f.lunatic(7, 6, 6))), host.Reject},
		{"with another time", message(ours(mistimed)), host.Reject},
		{"with other culprits", message(ours(misnamed)), host.Ignore}, // and kept with the right ones
		{"a double vote", message(double), host.Reject},
		{"oversized", append(message(good), slices.Repeat([]byte{0x78, 1}, chain.MaxAttackBytes/2)...), host.Reject},
		{"empty", nil, host.Reject},
	} {
		if got := gossip.receive(t.Context(), "", c.data); got != c.want {
			t.Errorf("%s: got verdict %d, want %d", c.name, got, c.want)
		}
	}
	f.wantReaped(good, ours(misnamed))
	check(t, f.inBlock(must(f.pool.Reap(f.State))...))

	// A peer may have seen the switch turned before this node has.
	off := newFixture(t, chaintest.Genesis(6, 5, 4, 3, 2, 1))
	off.grow(7)
	if got := (&attackGossip{pool: off.pool}).receive(t.Context(), "", message(good)); got != host.Ignore {
		t.Errorf("with attacks off: got verdict %d", got)
	}
}

func TestLargeAttackCrossesARelayAndReachesAPeerThatComesLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := simulatedNodes(t, guarded(100), 4)
		source, relay, sink, late := nodes[0], nodes[1], nodes[2], nodes[3]
		for _, n := range nodes {
			n.grow(4)
		}
		b := forge.Lunatic(source.genuine(3), keys(6, 5)...)
		b.AppHash = make([]byte, chain.MaxAttackBytes-2000)
		e := ours(source.accusing(forge.Sign(b, keys(6, 5)...), 2))
		check(t, source.pool.Add(e))
		relay.connect(sink)
		source.connect(relay)
		sink.wantReaped(e)

		time.Sleep(10 * time.Second) // until GossipSub no longer offers the message
		late.connect(sink)
		time.Sleep(100 * time.Second)
		late.wantReaped(e)
	})
}
