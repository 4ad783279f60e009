package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// timings say where a height's time goes.
type timings struct {
	steps, calls *prometheus.HistogramVec

	step  consensus.Event // the one in progress
	began time.Time
}

func newTimings(registry prometheus.Registerer) timings {
	buckets := prometheus.ExponentialBuckets(0.0001, 3, 13) // to 53 s
	t := timings{
		steps: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "rowcast_consensus_step_seconds", Help: "Time in each step of a round.", Buckets: buckets,
		}, []string{"step"}),
		calls: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "rowcast_abci_call_seconds", Help: "Time that the application took to answer.", Buckets: buckets,
		}, []string{"method"}),
	}
	registry.MustRegister(t.steps, t.calls)
	return t
}

// OnEvent hears of consensus's events, one at a time.
func (m *Metrics) OnEvent(e consensus.Event) {
	if m.comet != nil {
		m.comet.rounds.onEvent(e)
	}
	if e.Kind != "NewRoundStep" {
		return
	}
	t, now := &m.timings, time.Now()
	if isUnbroken(t.step, e) {
		seconds := now.Sub(t.began).Seconds()
		t.steps.WithLabelValues(t.step.Step).Observe(seconds)
		if m.comet != nil {
			m.comet.steps.WithLabelValues(t.step.Step).Observe(seconds)
		}
	}
	t.step, t.began = e, now
}

// isUnbroken reports whether consensus went from one event to the other by itself.
// Otherwise the time between them is that of a sync.
func isUnbroken(from, to consensus.Event) bool {
	return from.Height > 0 && to.Height-from.Height <= 1
}

// OnCall hears of the application's answers, from any goroutine.
func (m *Metrics) OnCall(call executor.Call) {
	m.timings.calls.WithLabelValues(call.Method).Observe(call.Took.Seconds())
	if m.comet != nil {
		m.comet.app.onCall(call)
	}
}
