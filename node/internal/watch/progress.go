package node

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

// whyStalled is why the node is not committing, or "".
func (n *Node) whyStalled() string {
	if s := n.stalled.Load(); s != nil && s.height == n.executor.State().Height() {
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

func (n *Node) openStallWatch(context.Context) error {
	n.addRunner("the watch on progress", (&stallWatch{Node: n}).run)
	return nil
}

func (w *stallWatch) run(ctx context.Context) error {
	ticker := time.NewTicker(stallCheckInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			w.look(ctx, time.Now())
		}
	}
}

func (w *stallWatch) look(ctx context.Context, now time.Time) {
	if clock := stall.Clock(w.host.ClockOffset()); clock != "" && now.Sub(w.clockSaidAt) >= clockRepeatInterval {
		w.clockSaidAt = now
		w.log.Warn("the clock is off; set it, since votes and blocks carry its time", "reason", clock)
	}
	was, is := w.position, w.engine.Status()
	is.Height = w.executor.State().Height() // blocksync moves only this
	if w.position = is; is.Height != was.Height {
		if w.reachedAt = now; w.said != "" {
			w.log.Info("committing again", "height", is.Height-1)
		}
		w.said = ""
	}
	if is.Height != was.Height || is.Round != was.Round || is.Step != was.Step {
		w.stepAt = now
	}
	// A healthy chain may take a block's interval and a missing proposer's round.
	c := w.cfg.Consensus
	if now.Sub(w.reachedAt) < max(minStall, c.BlockInterval+c.TimeoutPropose+2*c.TimeoutVote) {
		return
	}
	cause := w.diagnose(ctx, now)
	w.stalled.Store(&stalled{is.Height, cause})
	if since := now.Sub(w.saidAt); cause != "" && (cause != w.said && since >= stallNewsInterval || since >= stallRepeatInterval) {
		w.said, w.saidAt = cause, now
		log := w.log.Warn
		if now.Before(w.genesis.Time) {
			log = w.log.Info
		}
		log("not committing", "height", is.Height, "for", now.Sub(w.reachedAt).Round(time.Second), "reason", cause)
	}
}

func (w *stallWatch) diagnose(ctx context.Context, now time.Time) string {
	round, err := w.engine.RoundState(ctx)
	if err != nil {
		return "" // the node is stopping
	}
	if w.syncer.Progress().Active && w.executor.State().Height() > round.State.Height() {
		// Consensus stands at the height where the sync began.
		round = consensus.RoundState{State: w.executor.State(), Peers: round.Peers, CommitRound: -1, Step: protocols.StepNewHeight}
	}
	silence := w.silence()
	facts := stall.Facts{
		Now: now, Genesis: w.genesis.Genesis, Round: round, InStep: now.Sub(w.stepAt),
		DecidesAlone: silence.power > 0 && silence.decidesAlone(), Silence: silence.Reason,
		WhyAlone: w.host.WhyAlone(), ClockOffset: w.host.ClockOffset(),
	}
	facts.AppCall, facts.AppWait = w.app.Unanswered()
	return stall.Explain(facts)
}
