package metrics

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"
)

var namespacePattern = regexp.MustCompile(`^[\pL\pN_:.-]*$`)

// CheckNamespace judges a prefix for CometBFT's families.
func CheckNamespace(namespace string) error {
	switch {
	case namespace == "rowcast":
		return errors.New(`"rowcast" is taken by the node's own metrics; CometBFT's default is "cometbft"`)
	case !namespacePattern.MatchString(namespace):
		return fmt.Errorf(`%q cannot begin a metric's name; want letters, digits and underscores, as in "cometbft"`, namespace)
	}
	return nil
}

// comet gives CometBFT v0.38's families, under its names, types, labels and buckets.
// docs/metrics.md lists those that are left out, and those that differ.
type comet struct {
	prefix, chainID string

	steps   *prometheus.HistogramVec
	txSizes prometheus.Histogram
	blocks  *cometBlocks
	rounds  *cometRounds
	app     *cometApp
	traffic *peerTraffic
}

func newComet(registry prometheus.Registerer, namespace, chainID string) *comet {
	prefix := namespace + "_"
	f := families{promauto.With(prometheus.WrapRegistererWithPrefix(prefix,
		prometheus.WrapRegistererWith(prometheus.Labels{"chain_id": chainID}, registry)))}
	return &comet{
		prefix: prefix, chainID: chainID,
		steps:   f.histograms("consensus_step_duration_seconds", "Time in each step of a round.", roundBuckets(), "step"),
		txSizes: f.histogram("mempool_tx_size_bytes", "Lengths of admitted transactions.", prometheus.ExponentialBuckets(1, 3, 7)),
		blocks:  newCometBlocks(f), rounds: newCometRounds(f), app: newCometApp(f), traffic: newPeerTraffic(chainID),
	}
}

func roundBuckets() []float64 { return prometheus.ExponentialBucketsRange(0.1, 100, 8) }

// families makes and registers those that are kept between scrapes.
type families struct{ promauto.Factory }

// gauges without labels make a family that is absent until it has a value.
func (f families) gauges(name, help string, labels ...string) *prometheus.GaugeVec {
	return f.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, labels)
}

func (f families) counters(name, help string, labels ...string) *prometheus.CounterVec {
	return f.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
}

func (f families) histograms(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
	return f.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
}

func (f families) counter(name, help string) prometheus.Counter {
	return f.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
}

func (f families) histogram(name, help string, buckets []float64) prometheus.Histogram {
	return f.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
}

// show gives the families that are read when scraped.
func (c *comet) show(out chan<- prometheus.Metric, s Snapshot) {
	to := sink{out, c.prefix, prometheus.Labels{"chain_id": c.chainID}}
	to.gauge("consensus_height", "The height being decided.", s.State.Height())
	to.gauge("consensus_latest_block_height", "The last executed block.", s.State.LastHeight)
	to.gauge("consensus_validators", "Validators at the height in progress.", int64(s.State.Validators.Len()))
	to.gauge("consensus_total_txs", "Transactions in executed blocks.", s.Txs)
	to.counter("consensus_chain_size_bytes", "Bytes of transactions and heads in executed blocks.", s.BlockBytes)
	showCommit(to, s)
	showCometValidator(to, s)

	engine := s.Consensus
	const late, received = "Peers' votes for an earlier height or round.", "Rows from peers, by whether they were needed when they came."
	to.with("vote_type", "prevote").counter("consensus_late_votes", late, engine.LatePrevotes)
	to.with("vote_type", "precommit").counter("consensus_late_votes", late, engine.LatePrecommits)
	to.counter("consensus_duplicate_vote", "Peers' votes that the node already held.", engine.DuplicateVotes)
	to.with("matches_current", "true").counter("consensus_block_gossip_parts_received", received, engine.RowsUseful)
	to.with("matches_current", "false").counter("consensus_block_gossip_parts_received", received, engine.RowsReceived-engine.RowsUseful)
	to.counter("consensus_duplicate_block_part", "Rows from peers that were not needed.", engine.RowsReceived-engine.RowsUseful)

	to.flag("blocksync_syncing", "1 while consensus is paused for a sync.", s.Sync.Active)

	to.gauge("mempool_size", "Pending transactions.", int64(s.PendingTxs))
	to.gauge("mempool_size_bytes", "Bytes of pending transactions.", s.PendingBytes)
	to.counter("mempool_failed_txs", "Transactions that the application refused.", s.Mempool.Invalid)
	to.counter("mempool_rejected_txs", "Transactions that found the mempool full.", s.Mempool.NoRoom)
	to.counter("mempool_evicted_txs", "Transactions that were admitted, and later dropped.", s.Mempool.Evicted)
	to.counter("mempool_recheck_times", "Rechecks of pending transactions.", s.Mempool.Rechecks)

	showCometPeers(to, engine.Peers)
	c.traffic.show(to, s.Connected)
}

// showCometValidator gives nothing for a key with no sign of being a validator's, or every
// follower would seem a validator without power.
func showCometValidator(to sink, s Snapshot) {
	u := s.Uptime
	if u.Self == nil {
		return
	}
	power := powerOf(s.State.Validators, *u.Self)
	if power == 0 && u.LastSigned == 0 && u.Missed+u.Nil == 0 && u.Tally(*u.Self).Blocks == 0 {
		return
	}
	to = to.with("validator_address", u.Self.String())
	to.gauge("consensus_validator_power", "This validator's power at the height in progress.", power)
	to.gauge("consensus_validator_missed_blocks", "Executed blocks whose commit lacks this validator, or has its vote for nil.", u.Missed+u.Nil)
	if u.LastSigned > 0 {
		// CometBFT names the block that carries the signature, and alerts compare that with its heights.
		to.gauge("consensus_validator_last_signed_height", "The last block whose last commit this validator signed.", u.LastSigned+1)
	}
}

// gatherWithProcess adds the process's default registry, which CometBFT serves. The
// Cosmos SDK's telemetry and applications' own metrics are there.
func (m *Metrics) gatherWithProcess() ([]*dto.MetricFamily, error) {
	all, err := m.Gather()
	own := map[string]bool{}
	for _, family := range all {
		own[family.GetName()] = true
	}
	others, _ := prometheus.DefaultGatherer.Gather() // what an application gets wrong must not hide the node's
	return append(all, slices.DeleteFunc(others, func(f *dto.MetricFamily) bool { return own[f.GetName()] })...), err
}
