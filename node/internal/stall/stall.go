// Package stall tells why a node is not committing blocks.
package stall

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/protocols"
)

const (
	// ClockTolerance is how far a clock may be off before that is worth telling.
	ClockTolerance = 5 * time.Second
	// settled is how long a step or a call must have lasted to count as stuck.
	settled = 2 * time.Second
	// namedValidators is how many of the missing are listed, strongest first.
	namedValidators = 8
)

// Facts are what is known of a node that has had no block for a while.
type Facts struct {
	Now     time.Time
	Genesis *chain.Genesis
	Round   consensus.RoundState
	InStep  time.Duration // since the round or the step changed

	DecidesAlone bool
	Silence      string // why its key does not sign, if it does not
	WhyAlone     string // why the host has no peers, if it knows
	PeersSetting string // what the operator calls p2p.bootstrap, if not that
	ClockOffset  time.Duration

	AppCall string // the call that the application has yet to answer, if any
	AppWait time.Duration
}

// Explain returns the causes, or "" if the chain only rests for lack of transactions.
func Explain(f Facts) string {
	causes := slices.DeleteFunc([]string{f.application(), f.key(), f.network()}, func(cause string) bool { return cause == "" })
	if len(causes) == 0 && !f.isResting() {
		causes = append(causes, f.disagreement())
	}
	if clock := f.clock(); clock != "" && len(causes) > 0 {
		causes = append(causes, clock)
	}
	return strings.Join(causes, "; also, ")
}

// Clock describes an offset from the peers' clocks, or returns "" for a small one.
func Clock(offset time.Duration) string {
	if offset.Abs() <= ClockTolerance {
		return ""
	}
	side := "ahead of"
	if offset < 0 {
		side = "behind"
	}
	return fmt.Sprintf("this machine's clock is %v %s its peers'", offset.Abs().Round(time.Second), side)
}

func (f Facts) clock() string {
	if state := f.Round.State; state.LastHeight > 0 && state.LastTime.Sub(f.Now) > ClockTolerance {
		return cmp.Or(Clock(f.ClockOffset), "this machine's clock is behind the last block's time, "+state.LastTime.UTC().Format(time.RFC3339))
	}
	return Clock(f.ClockOffset)
}

func (f Facts) application() string {
	if f.AppCall == "" || f.AppWait < settled {
		return ""
	}
	return "waiting for the application to answer " + f.AppCall
}

func (f Facts) key() string {
	if f.Silence == "" {
		return ""
	}
	return "this validator is not signing: " + f.Silence
}

func (f Facts) network() string {
	height, furthest := f.Round.State.Height(), int64(0)
	for _, p := range f.Round.Peers {
		furthest = max(furthest, p.Height)
	}
	switch {
	case furthest > height:
		if f.application() != "" {
			return ""
		}
		return fmt.Sprintf("a peer says that it is further on, but none has sent block %d; they may have pruned it", height)
	case f.Round.State.LastHeight == 0 && f.Now.Before(f.Genesis.Time):
		return "waiting for the genesis time, " + f.Genesis.Time.UTC().Format(time.RFC3339)
	case f.DecidesAlone:
		return ""
	case len(f.Round.Peers) == 0:
		return "no peers: " + cmp.Or(f.WhyAlone, "name some in "+cmp.Or(f.PeersSetting, "p2p.bootstrap")+", or have them dial this node")
	case f.isResting():
		return ""
	}
	return f.missingPower()
}

// isResting reports whether neither this node nor its peers have begun the height.
// A follower begins it whatever the validators' settings are.
func (f Facts) isResting() bool {
	hasBegun := func(p consensus.PeerRoundState) bool { return p.Step != protocols.StepNewHeight }
	return f.Round.Step == protocols.StepNewHeight ||
		len(f.Round.Peers) > 0 && !slices.ContainsFunc(f.Round.Peers, hasBegun) && f.power(f.Round.Rounds[0].Prevotes, isCast) == 0
}

func isCast(v *chain.Vote) bool { return v != nil }

func (f Facts) power(votes []*chain.Vote, counts func(*chain.Vote) bool) (power int64) {
	for i, v := range votes {
		if counts(v) {
			power += f.Round.State.Validators.At(i).Power
		}
	}
	return power
}

func (f Facts) missingPower() string {
	validators, round := f.Round.State.Validators, f.Round.Rounds[len(f.Round.Rounds)-1]
	isQuorum := func(votes []*chain.Vote) bool { return 3*f.power(votes, isCast) > 2*validators.TotalPower() }
	votes := round.Prevotes
	if isQuorum(votes) {
		votes = round.Precommits
	}
	if isQuorum(votes) || f.Round.Step < protocols.StepPrevote || f.InStep < settled {
		return ""
	}
	names := map[chain.PubKey]string{}
	for _, v := range f.Genesis.Validators {
		names[v.PubKey] = v.Name
	}
	var missing []string
	for i, vote := range votes { // a set is in order of power
		if v := validators.At(i); vote == nil {
			missing = append(missing, strings.TrimSpace(fmt.Sprintf("%.32s %.8s (%d)", names[v.PubKey], v.Address, v.Power)))
		}
	}
	if more := len(missing) - namedValidators; more > 0 {
		missing = append(missing[:namedValidators], fmt.Sprintf("and %d more", more))
	}
	return fmt.Sprintf("too little power is voting: %d of %d, and it takes over two thirds; missing are %s",
		f.power(votes, isCast), validators.TotalPower(), strings.Join(missing, ", "))
}

func (f Facts) disagreement() string {
	switch rounds := f.Round.Rounds; {
	case f.Round.CommitRound >= 0:
		return fmt.Sprintf("block %d is decided, and has yet to arrive or be stored", f.Round.State.Height())
	case len(rounds) > 1 && f.Round.Objection != nil:
		return fmt.Sprintf("%d rounds have failed, and this node held a proposed block invalid: %.300v", f.Round.Round, f.Round.Objection)
	case len(rounds) > 1:
		isNil := func(v *chain.Vote) bool { return v != nil && v.BlockID.IsZero() }
		return fmt.Sprintf("%d rounds have failed; in the last, %d of %d in power prevoted for no block, as for a proposal that is absent, late or rejected by the application",
			f.Round.Round, f.power(rounds[len(rounds)-2].Prevotes, isNil), f.Round.State.Validators.TotalPower())
	}
	return "waiting for the first round's proposal and votes"
}
