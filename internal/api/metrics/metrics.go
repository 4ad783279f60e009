// Package metrics shows a node to Prometheus. It reads most values from the
// node when it is scraped, so they cost nothing in between.
package metrics

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/mempool"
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
	Connected []peer.ID
	Uptime    uptime.View
	Mempool   mempool.Counts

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
	timings          timings
	comet            *comet // nil without a namespace
}

// New returns a registry, to which the node's parts may add as they open. With a
// namespace it has CometBFT's families too.
func New(chainID, namespace string) *Metrics {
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
	m.timings = newTimings(m)
	if namespace != "" {
		m.comet = newComet(m, namespace, chainID)
	}
	return m
}

// Show has each scrape call snapshot. It comes before the first event, with the last
// block's summary if there is one.
func (m *Metrics) Show(state chain.State, last *datastore.Meta, snapshot func() Snapshot) {
	m.MustRegister(collector{snapshot, m.comet})
	if m.comet == nil {
		return
	}
	m.comet.rounds.state.Store(&state)
	if last != nil {
		m.comet.blocks.setLast(state.LastTime, last.Txs, last.Size)
	}
}

// OnCommit hears of each executed block, one at a time, with its size and whether a sync brought it.
func (m *Metrics) OnCommit(c executor.Committed, size int64, isSynced bool) {
	now := time.Now()
	if !m.lastCommit.IsZero() {
		m.interval.Observe(now.Sub(m.lastCommit).Seconds())
	}
	m.lastCommit = now
	m.rounds.Observe(float64(c.Commit.Round))
	if m.comet != nil {
		m.comet.rounds.state.Store(new(c.State))
		m.comet.blocks.onCommit(c, size, isSynced)
	}
}

// OnAdmit hears of each transaction that the mempool admits.
func (m *Metrics) OnAdmit(bytes int) {
	if m.comet != nil {
		m.comet.txSizes.Observe(float64(bytes))
	}
}

// OnTraffic hears of each read and write on a stream.
func (m *Metrics) OnTraffic(remote peer.ID, id protocol.ID, in, out int64) {
	if m.comet != nil {
		m.comet.traffic.add(remote, id, in, out)
	}
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	gather := m.Gather
	if m.comet != nil {
		gather = m.gatherWithProcess
	}
	return promhttp.HandlerFor(prometheus.GathererFunc(gather), promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

// collector describes nothing in advance, since its labels follow the traffic.
type collector struct {
	snapshot func() Snapshot
	comet    *comet
}

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, to := c.snapshot(), sink{out: out, prefix: "rowcast_"}
	if c.comet != nil {
		c.comet.show(out, s)
	}
	showValidators(to, s)

	gauge, counter, flag := to.gauge, to.counter, to.flag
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
		to.with("protocol", name).with("direction", "in").counter("p2p_bytes_total", help, bytes.In)
		to.with("protocol", name).with("direction", "out").counter("p2p_bytes_total", help, bytes.Out)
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
