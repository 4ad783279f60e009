package metrics

import (
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rowcast/rowcast/internal/app/executor"
)

// cometApp follows the calls to the application.
type cometApp struct {
	timings               *prometheus.HistogramVec
	byMethod              sync.Map // of prometheus.Observer, so that a CheckTx spells no label
	finalizing            prometheus.Histogram
	created               prometheus.Counter
	proposals, extensions *prometheus.CounterVec
}

func newCometApp(f families) *cometApp {
	return &cometApp{
		timings: f.histograms("abci_connection_method_timing_seconds", "Time that the application took to answer.",
			[]float64{.0001, .0004, .002, .009, .02, .1, .65, 2, 6, 25}, "method", "type"),
		finalizing: f.histogram("state_block_processing_time", "Milliseconds in FinalizeBlock.", prometheus.LinearBuckets(1, 10, 10)),
		created:    f.counter("consensus_proposal_create_count", "Proposals that the application prepared."),
		proposals:  f.counters("consensus_proposal_receive_count", "Proposals that the application judged.", "status"),
		extensions: f.counters("consensus_vote_extension_receive_count", "Vote extensions that the application judged.", "status"),
	}
}

func (a *cometApp) onCall(call executor.Call) {
	a.timing(call.Method).Observe(call.Took.Seconds())
	status := "accepted"
	if call.Rejected {
		status = "rejected"
	}
	switch call.Method {
	case "FinalizeBlock":
		a.finalizing.Observe(float64(call.Took) / float64(time.Millisecond))
	case "PrepareProposal":
		a.created.Inc()
	case "ProcessProposal":
		a.proposals.WithLabelValues(status).Inc()
	case "VerifyVoteExtension":
		a.extensions.WithLabelValues(status).Inc()
	}
}

func (a *cometApp) timing(method string) prometheus.Observer {
	if known, ok := a.byMethod.Load(method); ok {
		return known.(prometheus.Observer)
	}
	kind := "sync"
	if method == "CheckTx" {
		kind = "async" // where dashboards look for the mempool's checks
	}
	observer := a.timings.WithLabelValues(snakeCase(method), kind)
	a.byMethod.Store(method, observer)
	return observer
}

func snakeCase(name string) string {
	var snake strings.Builder
	for i, r := range name {
		if i > 0 && unicode.IsUpper(r) {
			snake.WriteByte('_')
		}
		snake.WriteRune(unicode.ToLower(r))
	}
	return snake.String()
}
