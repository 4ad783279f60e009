package light

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/protocols"
)

const (
	// denounceTimeout leaves peers time to reach the height of the fork.
	denounceTimeout = 30 * time.Second
	// maxSteps bounds the earlier headers that are reported with the two that conflict.
	maxSteps = 14
)

// denounce gives both sides of a fork to every peer. This node cannot tell which
// is forged, nor who is honest, so one peer's taking it is not enough.
func (f *follower) denounce(ctx context.Context, conflict *ConflictError) {
	ctx, cancel := context.WithTimeout(ctx, denounceTimeout)
	defer cancel()
	courts := shares.Courts(f.peers.net)
	if len(courts) == 0 {
		f.o.Logger.Warn("cannot report the fork: no connected peer takes such reports")
		return
	}
	reports := f.suspects(ctx, conflict)
	var telling sync.WaitGroup
	for _, id := range courts {
		telling.Go(func() { f.tell(ctx, id, slices.Clone(reports)) })
	}
	telling.Wait()
}

// suspects are the two headers, and the skips that led to them. A forger's later
// steps are signed by validators of its own making, and only its first proves anything.
func (f *follower) suspects(ctx context.Context, conflict *ConflictError) (reports []protocols.ForkReport) {
	known := f.verifier.remembered()
	var since int64
	if first := f.verifier.at(conflict.First.Header.Height); first != nil {
		since = first.since
	}
	for _, h := range [...]protocols.SignedHeader{conflict.Second, conflict.First} {
		if set := f.findValidators(ctx, h.Header, known); set != nil {
			reports = append(reports, protocols.ForkReport{Signed: h, Validators: set, TrustedHeight: since})
		} else {
			f.o.Logger.Warn("cannot report a header of the fork: no peer gives its validators", "height", h.Header.Height, "hash", h.Commit.BlockID.Hash)
		}
	}
	steps := 0
	for _, c := range slices.Backward(known) {
		if c.height < conflict.First.Header.Height && c.height > c.since+1 && steps < maxSteps {
			steps++
			reports = append(reports, protocols.ForkReport{Signed: c.SignedHeader, Validators: c.validators, TrustedHeight: c.since})
		}
	}
	return reports
}

// findValidators returns the set that a header names, or nil. It asks all peers at
// once, so that silent ones cannot use up the time.
func (f *follower) findValidators(ctx context.Context, h *chain.Header, known []*checkpoint) *chain.ValidatorSet {
	for _, c := range known {
		if c.validators.Hash() == h.ValidatorsHash {
			return c.validators
		}
	}
	ids, _ := f.peers.list()
	sets := make([]*chain.ValidatorSet, len(ids))
	var asking sync.WaitGroup
	for i, id := range ids {
		asking.Go(func() { sets[i], _ = f.peers.validators(ctx, id, h, nil) })
	}
	asking.Wait()
	for _, set := range sets {
		if set != nil && set.Hash() == h.ValidatorsHash {
			return set
		}
	}
	return nil
}

// tell makes the reports to one peer, until it has judged them all or takes one.
func (f *follower) tell(ctx context.Context, id peer.ID, reports []protocols.ForkReport) {
	var waiting stall
	for {
		var taken bool
		var reasons []string
		reports = slices.DeleteFunc(reports, func(r protocols.ForkReport) bool {
			answer, err := shares.Report(ctx, f.peers.net, id, r)
			if err != nil {
				answer = protocols.ForkAnswer{Verdict: protocols.ForkLater, Reason: err.Error()}
			}
			if answer.Verdict == protocols.ForkTaken {
				taken = true
				f.o.Logger.Warn("a peer has taken the forged header as evidence", "peer", id, "height", r.Signed.Header.Height, "hash", r.Signed.Commit.BlockID.Hash)
			} else if reason := strconv.Quote(answer.Reason); !slices.Contains(reasons, reason) {
				reasons = append(reasons, reason)
			}
			return answer.Verdict != protocols.ForkLater
		})
		if taken {
			return
		}
		if len(reports) == 0 || !slices.Contains(shares.Courts(f.peers.net), id) || sleep(ctx, waiting.backoff()) != nil {
			f.o.Logger.Warn("a peer has not taken the fork as evidence", "peer", id, "reasons", reasons)
			return
		}
	}
}
