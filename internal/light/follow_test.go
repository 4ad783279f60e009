package light

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/protocols"
)

func TestEveryHeightIsFollowedThroughGapsAndChangesOfValidators(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(2*protocols.MaxSharesCount, 0)
	r := follow(t, h.options(), h.serve(nil), h.serve(nil))
	r.expect(128, "1-128 available")
	h.churn(10) // quicker than headers are published
	r.expect(138, "1-138 available")
}

func TestHeaderOnTheTopicNeedsNoRequest(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	r := follow(t, h.options())
	r.publish(h.add(0))
	r.expect(1, "1-1 available")

	forged := h.add(0)
	forged.Commit.Signatures[0].Signature[0]++
	r.awaitBan(r.publish(forged))
}

func TestOnlyOneVerifiedHeaderOfEachHeightIsRelayed(t *testing.T) {
	h := newHistory(t)
	r, err := open(t, h.options())
	check(t, err)
	h.churn(4)
	short := protocols.SignedHeader{Header: h.headers[2].Header, Commit: new(*h.headers[2].Commit)}
	short.Commit.Signatures = slices.Clone(short.Commit.Signatures)
	short.Commit.Signatures[0], short.Commit.Signatures[1] = chain.CommitSig{Flag: chain.SigAbsent}, chain.CommitSig{Flag: chain.SigAbsent}
	for i, c := range []struct {
		header protocols.SignedHeader
		want   host.Verdict
	}{
		{short, host.Reject}, {h.headers[2], host.Accept}, {h.headers[2], host.Ignore}, {h.headers[1], host.Accept},
		{h.headers[4], host.Ignore}, // by validators that it has yet to learn of
	} {
		message, err := c.header.Encode()
		check(t, err)
		if got := r.follower.hear(t.Context(), "", message); got != c.want {
			t.Errorf("message %d: got verdict %d, want %d", i, got, c.want)
		}
	}
	message, err := h.headers[3].Encode()
	check(t, err)
	if got := r.follower.hear(t.Context(), "", append(message, 15<<3, 1)); got != host.Ignore {
		t.Errorf("a field of a later release: got verdict %d", got)
	}
}

func TestBlocksBelowTheBacklogAreSkippedAcrossChangesOfValidators(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.churn(30)
	o := h.options()
	o.Root, o.Backlog = h.root(2), 3
	follow(t, o, h.serve(nil)).expect(30, "2-2 available", "3-26 skipped", "27-30 available")
}

func TestFalseClaimOfHeightSkipsNothing(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(8, 0)
	o := h.options()
	o.Backlog, o.Patience = 10, time.Nanosecond
	r := follow(t, o, h.serve(func(_ protocols.SharesRequest, a *protocols.SharesAnswer) bool {
		a.Height = 16
		return true
	}))
	r.awaitLog("header 16 is needed")
	check(t, r.o.Host.Libp2p().Connect(t.Context(), h.serve(nil).info))
	r.expect(8, "1-8 available")
}

func TestPrunedHeadersAreSkippedOnlyIfTrustedValidatorsVouch(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.churn(8)
	s := h.serve(nil)
	check(t, h.store.Prune(t.Context(), 4)) // two of the first four sign block 4
	follow(t, h.options(), s).expect(8, "1-3 pruned", "4-8 available")

	check(t, h.store.Prune(t.Context(), 5)) // and one signs block 5
	o := h.options()
	o.Patience = time.Nanosecond
	r := follow(t, o, s)
	r.awaitLog("a later one cannot be verified")
	if reports := r.soFar(); len(reports) > 0 {
		t.Errorf("it reported %+v", reports)
	}
}

func TestClaimToHavePrunedBlocksYetToBeMadeSkipsNothing(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(6, 100)
	var made atomic.Bool // blocks 3 to 6, as far as anyone tells
	honest := h.serve(func(r protocols.SharesRequest, a *protocols.SharesAnswer) bool {
		if r.Query == protocols.QueryHeaders && !made.Load() {
			a.Height, a.Headers = 2, a.Headers[:max(0, min(len(a.Headers), int(3-r.Height)))]
		}
		return true
	})
	liar := h.serve(func(r protocols.SharesRequest, a *protocols.SharesAnswer) bool {
		switch {
		case r.Query == protocols.QueryHeaders && r.Height == 6:
			made.Store(true)
		case r.Query == protocols.QueryHeaders:
			a.Base, a.Headers = 6, nil
		}
		return true
	})
	follow(t, h.options(), honest, liar).expect(6, "1-6 available")
}

func TestChainOfOtherValidatorsIsRefused(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(1, 0)
	g := *h.Genesis
	g.Validators = chaintest.Genesis(1, 1, 1, 1, 9).Validators[4:]
	forged := historyFrom(t, &g)
	forged.grow(3, 0)
	liar := forged.serve(nil)

	o := h.options()
	o.Patience = time.Nanosecond
	wantError(t, follow(t, o, liar).wait(), "not by the genesis's validators")
	o.Root = h.root(1)
	wantError(t, follow(t, o, liar).wait(), "their block 1 has hash")

	r := follow(t, o, h.serve(nil))
	r.expect(1, "1-1 available")
	check(t, r.o.Host.Libp2p().Connect(t.Context(), liar.info))
	r.awaitBan(liar)
	r.expect(1, "1-1 available")
}

func TestTwoVerifiedHeadersForOneHeightStopTheNodeForGood(t *testing.T) {
	for name, rival := range map[string]func(fork *history) protocols.SignedHeader{
		"the same height": func(fork *history) protocols.SignedHeader { return fork.headers[3] },
		"the next height": func(fork *history) protocols.SignedHeader { return fork.add(0) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newHistory(t)
			fork := historyFrom(t, h.Genesis)
			for _, h := range []*history{h, fork} {
				h.grow(2, 0)
				h.add(10)
			}
			o, s := h.options(), h.serve(nil)
			r := follow(t, o, s)
			r.expect(3, "1-3 available")
			r.publish(rival(fork))
			wantError(t, r.wait(), h.root(3).Hash.String()+" and "+fork.root(3).Hash.String()+" at height 3")

			_, err := open(t, o)
			wantError(t, err, "has seen the chain fork")
			o.Root = h.root(3)
			follow(t, o, s).expect(3, "3-3 available")
		})
	}
}

func TestSkipThatHalfTheValidatorsForgeIsCaughtByAnotherPeer(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	g := *h.Genesis
	g.Validators = g.Validators[:2]
	forged := historyFrom(t, &g)
	for _, h := range []*history{h, forged} {
		h.grow(6, 0)
		check(t, h.store.Prune(t.Context(), 5))
	}
	r := follow(t, h.options(), forged.serve(nil), h.serve(nil))
	if _, conflict := errors.AsType[*ConflictError](r.wait()); !conflict || len(r.soFar()) > 0 {
		t.Errorf("it reported %+v, and stopped with %v", r.soFar(), r.err)
	}
}

func TestValidatorVouchesOnceHoweverOftenItIsListed(t *testing.T) {
	h := newHistory(t)
	signed := h.add(0)
	signed.Commit.Signatures = slices.Repeat(signed.Commit.Signatures[:1], 4)
	if err := newVerifier(chaintest.ChainID, time.Hour).checkVouched(signed, h.State.Validators); !errors.Is(err, errUnknownSigners) {
		t.Errorf("got %v", err)
	}
}

func TestHeaderFromTheFutureWaitsAndBansNobody(t *testing.T) {
	t.Parallel()
	g := chaintest.Genesis(1)
	g.Time = time.Now().Add(time.Hour).UTC()
	h := historyFrom(t, g)
	h.grow(1, 0)
	o := h.options()
	o.Patience = time.Nanosecond
	r := follow(t, o, h.serve(nil))
	r.awaitLog("ahead of this machine's clock")
	if ids, _ := r.follower.peers.list(); len(ids) != 1 || len(r.soFar()) > 0 {
		t.Errorf("it has peers %v, and reported %+v", ids, r.soFar())
	}
}

func TestExpiredTrustIsRefusedFromEverySource(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(2, 0)
	s, o := h.serve(nil), h.options()
	expired := o
	expired.TrustingPeriod = 30 * time.Minute
	_, err := open(t, expired)
	wantError(t, err, "trust has expired: the genesis is 1h")

	rooted := expired
	rooted.Root = h.root(1)
	wantError(t, follow(t, rooted, s).wait(), "trust has expired: block 1")

	r := follow(t, o, s)
	r.expect(2, "1-2 available")
	r.stop()
	_, err = open(t, expired)
	wantError(t, err, "trust has expired: block 2")

	// It also runs out while the node waits for a block.
	r, err = open(t, o)
	check(t, err)
	r.follower.verifier.period = expired.TrustingPeriod
	wantError(t, r.Run(t.Context()), "trust has expired: block 2")
}

func TestRestartBeforeAnyReportGivesNoSecondDraw(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(1, 1000)
	var sampled atomic.Bool
	o := h.options()
	first := follow(t, o, h.serve(func(r protocols.SharesRequest, _ *protocols.SharesAnswer) bool {
		sampled.CompareAndSwap(false, r.Query == protocols.QueryShares)
		return r.Query != protocols.QueryShares
	}))
	await.True(t, "a share is asked for", sampled.Load)
	first.stop()
	second := follow(t, o)
	if first.sampler.secret != second.sampler.secret {
		t.Error("the secret has changed")
	}
}

func TestRestartResumesAfterTheLastReport(t *testing.T) {
	t.Parallel()
	h := newHistory(t)
	h.grow(3, 1000)
	s, o := h.serve(nil), h.options()
	o.Genesis, o.Root = nil, h.root(2)
	first := follow(t, o, s)
	first.expect(3, "2-3 available")
	first.stop()

	h.churn(6)
	second := follow(t, o, s)
	second.expect(9, "4-9 available")
	second.stop()
	if first.sampler.secret != second.sampler.secret {
		t.Error("a restart draws other samples")
	}

	saved, err := os.ReadFile(o.StateFile)
	check(t, err)
	for want, text := range map[string][]byte{
		"is damaged (line": saved[:len(saved)/2],
		"is damaged (":     bytes.Replace(saved, []byte(`"signed_header": "`), []byte(`"signed_header": "eAF4AXgB`), 1),
		"has version 2":    bytes.Replace(saved, []byte(`"version": 1`), []byte(`"version": 2`), 1),
		`is of chain "x"`:  bytes.Replace(saved, []byte(chaintest.ChainID), []byte("x"), 1),
	} {
		check(t, os.WriteFile(o.StateFile, text, 0o600))
		_, err := open(t, o)
		wantError(t, err, want)
	}
}
