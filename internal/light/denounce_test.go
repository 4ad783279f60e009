package light

import (
	"errors"
	"slices"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/evidence"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

// guardedHistory has attacks on.
func guardedHistory(t *testing.T) *history {
	g := *newHistory(t).Genesis
	g.Params.EvidenceMaxAge++
	return historyFrom(t, &g)
}

// court is an honest server with an evidence pool. heard has its first answer.
func (h *history) court() (s *server, pool *evidence.Pool, heard <-chan protocols.ForkAnswer) {
	pool, err := evidence.NewPool(h.store, chain.NewVerifier(chaintest.ChainID), nil)
	check(h.t, err)
	answers := make(chan protocols.ForkAnswer, 1)
	s = h.serve(nil)
	second := shares.Serve(s, h.source, quiet)
	h.t.Cleanup(func() { check(h.t, second.Close()) })
	second.TakeReports(func(r protocols.ForkReport) protocols.ForkAnswer {
		answer := pool.Hear(r)
		offer(answers, answer)
		return answer
	})
	return s, pool, answers
}

// wantCharged waits for the node to stop, and checks what the next block but one would have.
func (h *history) wantCharged(r *run, pool *evidence.Pool, forged int64, culprits int) {
	h.t.Helper()
	if _, conflict := errors.AsType[*ConflictError](r.wait()); !conflict {
		h.t.Fatalf("it stopped with %v", r.err)
	}
	r.awaitLog("has taken the forged header as evidence")
	h.add(0)
	list, err := pool.Reap(h.State)
	check(h.t, err)
	if !slices.ContainsFunc(list, func(e *chain.Evidence) bool {
		return e.Offence().Height == forged && len(e.Attack.Culprits) == culprits
	}) {
		h.t.Errorf("no evidence of height %d has %d culprits, among %d pieces", forged, culprits, len(list))
	}
}

func TestRivalHeaderBecomesEvidence(t *testing.T) {
	t.Parallel()
	h := guardedHistory(t)
	fork := historyFrom(t, h.Genesis)
	for _, h := range []*history{h, fork} {
		h.grow(2, 0)
		h.add(10)
	}
	s, pool, _ := h.court()
	r := follow(t, h.options(), s)
	r.expect(3, "1-3 available")
	r.publish(fork.headers[3])
	h.wantCharged(r, pool, 3, 4)
}

func TestRivalAheadOfThePeersIsReportedUntilTheyReachIt(t *testing.T) {
	t.Parallel()
	h := guardedHistory(t)
	fork := historyFrom(t, h.Genesis)
	for _, h := range []*history{h, fork} {
		h.grow(2, 0)
		h.add(10)
	}
	s, pool, heard := h.court()
	r := follow(t, h.options(), s)
	r.expect(3, "1-3 available")
	r.publish(fork.add(0))
	select {
	case answer := <-heard:
		if answer.Verdict != protocols.ForkLater {
			t.Fatalf("the first answer is %+v", answer)
		}
	case <-r.ended:
		t.Fatalf("the node stopped: %v", r.err)
	}
	h.add(0)
	h.wantCharged(r, pool, 4, 4)
}

func TestForgedSkipBecomesEvidenceAgainstThoseWhoHaveLeft(t *testing.T) {
	t.Parallel()
	h := guardedHistory(t)
	g := *h.Genesis
	g.Validators = g.Validators[:2]
	forged := historyFrom(t, &g)
	forged.grow(8, 0)
	h.churn(2) // so that the forgers are validators only at the height that was trusted
	h.grow(6, 0)
	for _, h := range []*history{h, forged} {
		check(t, h.store.Prune(t.Context(), 7))
	}
	s, pool, _ := h.court()
	h.wantCharged(follow(t, h.options(), forged.serve(nil), s), pool, 7, 2)
}

func TestLightNodeSaysWhyAForkIsNotTaken(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	fork := historyFrom(t, h.Genesis)
	h.add(10)
	s, _, _ := h.court()
	r := follow(t, h.options(), s)
	r.expect(1, "1-1 available")
	r.publish(fork.add(10))
	wantError(t, r.wait(), "the chain has forked")
	r.awaitLog("has not turned on evidence of attacks")
}
