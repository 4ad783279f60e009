package watch

import (
	"context"
	"time"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/node/internal/stall"
	"github.com/rowcast/rowcast/protocols"
)

const (
	stallCheckInterval = 500 * time.Millisecond
	// A cause is logged when it changes, but no more often than the one, and again after the other.
	stallNewsInterval   = 5 * time.Second
	stallRepeatInterval = 30 * time.Second
	clockRepeatInterval = 10 * time.Minute
)

// Stalled is why the node is not committing, or "".
func (n *Node) Stalled() string {
	if _, why := n.Halted(); why != "" {
		return why
	}
	if s := n.stalled.Load(); s != nil && s.height == n.Executor.State().Height() {
		return s.cause
	}
	return ""
}

type stalled struct {
	height int64
	cause  string
}

// stallWatch is what is remembered from one look to the next.
type stallWatch struct {
	*Node
	position            consensus.Status // only its height, round and step count
	reachedAt, stepAt   time.Time
	said                string
	saidAt, clockSaidAt time.Time
}

// Progress says why the node is not committing, and when its clock is off.
func (n *Node) Progress(ctx context.Context) error {
	w := &stallWatch{Node: n}
	return every(ctx, stallCheckInterval, func(now time.Time) error {
		w.look(ctx, now)
		return nil
	})
}

func (w *stallWatch) look(ctx context.Context, now time.Time) {
	if clock := stall.Clock(w.Host.ClockOffset()); clock != "" && now.Sub(w.clockSaidAt) >= clockRepeatInterval {
		w.clockSaidAt = now
		w.Log.Warn("the clock is off; set it, since votes and blocks carry its time", "reason", clock)
	}
	was, is := w.position, w.Engine.Status()
	is.Height = w.Executor.State().Height() // blocksync moves only this
	if w.position = is; is.Height != was.Height {
		if w.reachedAt = now; w.said != "" {
			w.Log.Info("committing again", "height", is.Height-1)
		}
		w.said = ""
	}
	if is.Height != was.Height || is.Round != was.Round || is.Step != was.Step {
		w.stepAt = now
	}
	// A healthy chain may take a block's interval and a missing proposer's round.
	t := w.Timeouts
	if now.Sub(w.reachedAt) < max(minStall, t.BlockInterval+t.Propose+2*t.Vote) {
		return
	}
	cause := w.diagnose(ctx, now)
	w.stalled.Store(&stalled{is.Height, cause})
	if since := now.Sub(w.saidAt); cause != "" && (cause != w.said && since >= stallNewsInterval || since >= stallRepeatInterval) {
		w.said, w.saidAt = cause, now
		log := w.Log.Warn
		if now.Before(w.Genesis.Time) {
			log = w.Log.Info
		}
		log("not committing", "height", is.Height, "for", now.Sub(w.reachedAt).Round(time.Second), "reason", cause)
	}
}

func (w *stallWatch) diagnose(ctx context.Context, now time.Time) string {
	if _, why := w.Halted(); why != "" {
		return why
	}
	round, err := w.Engine.RoundState(ctx)
	if err != nil {
		return "" // the node is stopping
	}
	if w.Syncer.Progress().Active && w.Executor.State().Height() > round.State.Height() {
		// Consensus stands at the height where the sync began.
		round = consensus.RoundState{State: w.Executor.State(), Peers: round.Peers, CommitRound: -1, Step: protocols.StepNewHeight}
	}
	silence := w.silence()
	facts := stall.Facts{
		Now: now, Genesis: w.Genesis, Round: round, InStep: now.Sub(w.stepAt),
		DecidesAlone: silence.power > 0 && silence.decidesAlone(), Silence: silence.Reason,
		WhyAlone: w.Host.WhyAlone(), PeersSetting: w.PeersSetting, ClockOffset: w.Host.ClockOffset(),
	}
	facts.AppCall, facts.AppWait = w.App.Unanswered()
	return stall.Explain(facts)
}
