// Package metrics shows a node to Prometheus. It reads most values from the
// node when it is scraped, so they cost nothing in between.
package metrics

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/host"
)

// Path is where Prometheus looks.
const Path = "/metrics"

const maxScrapes = 4 // at once

// Snapshot is a node at one moment.
type Snapshot struct {
	State     chain.State
	Consensus consensus.Status
	Sync      blocksync.Progress
	Traffic   host.Traffic

	NotSigning, KeyElsewhere bool
	Signer                   Signer

	Txs, BlockBytes   int64 // committed since the start
	PendingTxs        int
	PendingBytes      int64
	StoreBase, Stored int64 // the lowest height, and the bytes on disk
}

// Signer is how a remote signer fares.
type Signer struct {
	IsAway   bool
	Failures int64
}

// Metrics is one node's registry.
type Metrics struct {
	*prometheus.Registry
	interval, rounds prometheus.Histogram
	lastCommit       time.Time
}

// New returns a registry, to which the node's parts may add as they open.
func New() *Metrics {
	m := &Metrics{
		Registry: prometheus.NewRegistry(),
		interval: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "rowcast_consensus_block_interval_seconds", Help: "Time from one executed block to the next.",
			Buckets: prometheus.ExponentialBuckets(0.005, 2, 14),
		}),
		rounds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "rowcast_consensus_commit_round", Help: "The round in which each block was decided.",
			Buckets: []float64{0, 1, 2, 4, 8},
		}),
	}
	m.MustRegister(m.interval, m.rounds,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Show has each scrape call snapshot.
func (m *Metrics) Show(snapshot func() Snapshot) { m.MustRegister(collector(snapshot)) }

// OnCommit hears of each executed block, one at a time.
func (m *Metrics) OnCommit(commit *chain.Commit) {
	now := time.Now()
	if !m.lastCommit.IsZero() {
		m.interval.Observe(now.Sub(m.lastCommit).Seconds())
	}
	m.lastCommit = now
	m.rounds.Observe(float64(commit.Round))
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.Registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// collector describes nothing in advance, since its labels follow the traffic.
type collector func() Snapshot

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c()
	put := func(kind prometheus.ValueType, name, help string, value int64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("rowcast_"+name, help, nil, labels), kind, float64(value))
	}
	gauge := func(name, help string, value int64) { put(prometheus.GaugeValue, name, help, value, nil) }
	counter := func(name, help string, value int64) { put(prometheus.CounterValue, name, help, value, nil) }
	flag := func(name, help string, isSet bool) {
		var value int64
		if isSet {
			value = 1
		}
		gauge(name, help, value)
	}

	gauge("consensus_height", "The last executed block.", s.State.LastHeight)
	gauge("consensus_round", "The round in progress.", int64(s.Consensus.Round))
	gauge("consensus_validators", "Validators at the height in progress.", int64(s.State.Validators.Len()))
	gauge("consensus_peers", "Peers that take part in consensus.", int64(len(s.Consensus.Peers)))
	counter("consensus_txs_total", "Transactions in executed blocks.", s.Txs)
	counter("consensus_block_bytes_total", "Bytes of transactions and heads in executed blocks.", s.BlockBytes)

	counter("rows_needed_total", "Rows that the blocks fetched in consensus needed.", s.Consensus.RowsNeeded)
	counter("rows_useful_total", "Rows from peers that were needed when they came.", s.Consensus.RowsUseful)
	counter("rows_duplicate_total", "Rows from peers that were not.", s.Consensus.RowsReceived-s.Consensus.RowsUseful)
	counter("rows_from_mempool_total", "Rows made from transactions that the node held.", s.Consensus.RowsFromMempool)
	counter("rows_link_overruns_total", "Times that one connection carried more rows of a block than it needs.", s.Consensus.LinkOverruns)

	flag("signer_not_signing", "1 while the sign state or a remote signer keeps this validator from signing.", s.NotSigning)
	flag("signer_key_elsewhere", "1 once another node has been seen to sign with this validator's key.", s.KeyElsewhere)
	flag("signer_away", "1 while this node waits for a remote signer to connect.", s.Signer.IsAway)
	counter("signer_failures_total", "Requests to a remote signer that brought no valid signature.", s.Signer.Failures)

	flag("blocksync_active", "1 while consensus is paused for a sync.", s.Sync.Active)
	gauge("blocksync_target_height", "The height that the sync is heading for.", s.Sync.Target)

	gauge("mempool_txs", "Pending transactions.", int64(s.PendingTxs))
	gauge("mempool_bytes", "Bytes of pending transactions.", s.PendingBytes)
	gauge("store_base_height", "The lowest stored block.", s.StoreBase)
	gauge("store_bytes", "The store's size on disk.", s.Stored)

	for name, bytes := range byChannel(s.Traffic, s.State.ChainID) {
		const help = "Bytes on streams, without what encryption and multiplexing add."
		put(prometheus.CounterValue, "p2p_bytes_total", help, bytes.In, prometheus.Labels{"protocol": name, "direction": "in"})
		put(prometheus.CounterValue, "p2p_bytes_total", help, bytes.Out, prometheus.Labels{"protocol": name, "direction": "out"})
	}
}

// byChannel adds up the versions of each protocol.
func byChannel(traffic host.Traffic, chainID string) map[string]struct{ In, Out int64 } {
	channels := map[string]struct{ In, Out int64 }{}
	for id, bytes := range traffic.ByProtocol {
		name := channelName(id, chainID)
		sum := channels[name]
		sum.In, sum.Out = sum.In+bytes.In, sum.Out+bytes.Out
		channels[name] = sum
	}
	return channels
}

func channelName(id protocol.ID, chainID string) string {
	if rest, ok := strings.CutPrefix(string(id), "/rowcast/"+url.PathEscape(chainID)+"/"); ok {
		name, _, _ := strings.Cut(rest, "/")
		return name
	}
	if strings.HasPrefix(string(id), "/meshsub/") {
		return "gossipsub"
	}
	return "libp2p"
}
