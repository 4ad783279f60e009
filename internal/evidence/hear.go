package evidence

import (
	"errors"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/protocols"
)

// Hear takes a header that a light node has seen contradicted, and makes evidence
// of it if it is the forged one. It returns once that is durable.
func (p *Pool) Hear(r protocols.ForkReport) protocols.ForkAnswer {
	err := p.hear(r)
	if err == nil || errors.Is(err, errPunished) {
		if err = p.store.Sync(); err != nil {
			err = unreadable(err)
		}
	}
	switch {
	case err == nil:
		return protocols.ForkAnswer{Verdict: protocols.ForkTaken}
	case errors.Is(err, errHistory):
		p.log.Error("could not take evidence from a light node", "err", err)
		return protocols.ForkAnswer{Verdict: protocols.ForkLater, Reason: errHistory.Error()}
	case errors.Is(err, errEarly), errors.Is(err, errFull):
		return protocols.ForkAnswer{Verdict: protocols.ForkLater, Reason: err.Error()}
	}
	return protocols.ForkAnswer{Verdict: protocols.ForkRefused, Reason: err.Error()}
}

func (p *Pool) hear(r protocols.ForkReport) error {
	state, err := p.sweep()
	if err != nil {
		return err
	}
	forged, err := comet.EncodeForged(comet.LightBlock(r.Signed.Header, r.Signed.Commit, r.Validators))
	if err != nil {
		return err
	}
	// A light node cannot tell the kind of attack, which decides the common height.
	// The later that is, the longer the evidence lasts.
	height := r.Signed.Header.Height
	commons := []int64{height, height - 1, r.TrustedHeight}
	for i, common := range commons {
		commons[i] = min(height, max(state.InitialHeight, min(common, state.LastHeight)))
	}
	var refusal error
	for _, common := range slices.Compact(commons) {
		ch, err := p.check.accuse(state, &chain.Attack{Forged: forged, CommonHeight: common})
		if err == nil {
			if err := ch.checkSignatures(); err != nil {
				return err
			}
			return p.attacks.keep(state, ch, ch.proof)
		}
		// These hold for any common height.
		if errors.Is(err, errEarly) || errors.Is(err, errGenuine) || errors.Is(err, errHistory) {
			return err
		}
		refusal = err
	}
	return refusal
}
