package metrics

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
)

// cometRounds follows the round in progress and its votes. Only state is shared; the rest is the event loop's.
type cometRounds struct {
	state atomic.Pointer[chain.State] // after the last block, which comes before the next height's events

	number                                     *prometheus.GaugeVec
	duration                                   prometheus.Histogram
	prevoteQuorum, precommitQuorum, allPrevote *prometheus.GaugeVec
	timedOutVotes, timedOutShare               *prometheus.GaugeVec

	round                consensus.Event     // the first of the round in progress
	began                time.Time           // zero until its proposer's turn
	validators           *chain.ValidatorSet // nil if the round's are not known
	proposer             chain.Address
	proposed             time.Time // zero until the proposal is complete
	prevotes, precommits ballots

	proposers map[chain.Address]bool // that label a series
}

// ballots are a round's votes of one type.
type ballots struct {
	share prometheus.Gauge
	cast  []ballot
	voted chain.Bits
	power int64
}

type ballot struct {
	at    time.Time
	power int64
}

func newCometRounds(f families) *cometRounds {
	shares := f.gauges("consensus_round_voting_power_percent", "The share of the power, from 0 to 1, that has voted in this round.", "vote_type")
	delay := func(name, until string) *prometheus.GaugeVec {
		return f.gauges(name, "Seconds from the proposal's timestamp to that of "+until+".", "proposer_address")
	}
	return &cometRounds{
		number:          f.gauges("consensus_rounds", "The round in progress or, between heights, the last one."),
		duration:        f.histogram("consensus_round_duration_seconds", "Time in each round.", roundBuckets()),
		prevoteQuorum:   delay("consensus_quorum_prevote_delay", "the prevote that made a quorum"),
		precommitQuorum: delay("consensus_quorum_precommit_delay", "the precommit that made a quorum"),
		allPrevote:      delay("consensus_full_prevote_delay", "the last prevote, when all came"),
		timedOutVotes:   f.gauges("consensus_precommits_counted", "Precommits in the last round whose wait for them timed out."),
		timedOutShare:   f.gauges("consensus_precommits_staking_percentage", "The share of the power, from 0 to 1, behind those precommits."),
		prevotes:        ballots{share: shares.WithLabelValues("prevote")},
		precommits:      ballots{share: shares.WithLabelValues("precommit")},
		proposers:       map[chain.Address]bool{},
	}
}

func (r *cometRounds) onEvent(e consensus.Event) {
	if e.Height != r.round.Height || e.Round != r.round.Round {
		r.end(e)
		r.enter(e)
	}
	switch e.Kind {
	case "NewRound":
		r.began, r.proposer = time.Now(), e.Proposer
		r.number.WithLabelValues().Set(float64(e.Round))
		// Not sooner, so that between heights the shares are those of the last.
		r.prevotes.show(r.validators)
		r.precommits.show(r.validators)
	case "CompleteProposal":
		r.proposed = e.ProposalTime
	case "Vote":
		r.count(e.Vote)
	case "TimeoutWait":
		if e.Step != "PrevoteWait" && r.validators != nil {
			r.timedOutVotes.WithLabelValues().Set(float64(len(r.precommits.cast)))
			r.timedOutShare.WithLabelValues().Set(float64(r.precommits.power) / float64(r.validators.TotalPower()))
		}
	}
}

func (r *cometRounds) enter(e consensus.Event) {
	r.round, r.began, r.proposed = e, time.Time{}, time.Time{}
	previous, state := r.validators, r.state.Load()
	if state == nil || state.Height() != e.Height {
		r.validators = nil
		return
	}
	r.validators = state.Validators
	r.prevotes.reset(r.validators.Len())
	r.precommits.reset(r.validators.Len())
	if previous == nil || previous.Hash() != r.validators.Hash() {
		r.forgetDeparted()
	}
}

// forgetDeparted bounds the series by the size of the set.
func (r *cometRounds) forgetDeparted() {
	for address := range r.proposers {
		if _, stays := r.validators.IndexOf(address); !stays {
			delete(r.proposers, address)
			for _, delays := range []*prometheus.GaugeVec{r.prevoteQuorum, r.precommitQuorum, r.allPrevote} {
				delays.DeleteLabelValues(address.String())
			}
		}
	}
}

func (r *cometRounds) count(v *chain.Vote) {
	if r.validators == nil || v.Height != r.round.Height || v.Round != r.round.Round {
		return
	}
	b, index := &r.prevotes, int(v.ValidatorIndex)
	if v.Type == chain.Precommit {
		b = &r.precommits
	}
	if !b.voted.Has(index) {
		power := r.validators.At(index).Power
		b.voted.Set(index)
		b.cast, b.power = append(b.cast, ballot{v.Timestamp, power}), b.power+power
		b.show(r.validators)
	}
}

// end sums up the round that next follows.
func (r *cometRounds) end(next consensus.Event) {
	if r.began.IsZero() || !isUnbroken(r.round, next) {
		return
	}
	r.duration.Observe(time.Since(r.began).Seconds())
	if r.proposed.IsZero() || r.validators == nil {
		return
	}
	r.proposers[r.proposer] = true
	label, total := r.proposer.String(), r.validators.TotalPower()
	set := func(delays *prometheus.GaugeVec, b *ballots, power int64) {
		if at, ok := b.reached(power); ok {
			delays.WithLabelValues(label).Set(at.Sub(r.proposed).Seconds())
		}
	}
	set(r.prevoteQuorum, &r.prevotes, 2*total/3+1)
	set(r.allPrevote, &r.prevotes, total)
	set(r.precommitQuorum, &r.precommits, 2*total/3+1)
}

func (b *ballots) reset(validators int) {
	b.cast, b.voted, b.power = b.cast[:0], chain.NewBits(validators), 0
}

func (b *ballots) show(validators *chain.ValidatorSet) {
	if validators != nil {
		b.share.Set(float64(b.power) / float64(validators.TotalPower()))
	}
}

// reached returns the timestamp by which so much power had voted.
func (b *ballots) reached(power int64) (at time.Time, ok bool) {
	slices.SortFunc(b.cast, func(x, y ballot) int { return x.at.Compare(y.at) })
	for _, vote := range b.cast {
		if power -= vote.power; power <= 0 {
			return vote.at, true
		}
	}
	return time.Time{}, false
}
