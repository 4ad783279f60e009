package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	mathrand "math/rand/v2"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"
)

// figures are one engine's measurements, by name.
type figures map[string]float64

// measurement has the figures of each engine, by label.
type measurement map[string]figures

const (
	heightsPerSecond = "heights a second"
	megabytes        = "MB/s committed"
	txsPerSecond     = "transactions a second"
	blockMiB         = "MiB in a block"
	received         = "bytes received per byte and receiver"
	proposerSent     = "bytes that the proposer sends per byte"
	peakMemory       = "peak MiB of a node"
	commitLatency    = "median ms of broadcast_tx_commit"
	syncedBlocks     = "blocks a second"
	syncedMegabytes  = "MB/s"
	firstBlock       = "seconds to the first block"

	warmUp = 4 * time.Second
)

func median(values []float64) float64 { return percentile(values, 50) }

func percentile(values []float64, percent int) float64 {
	return slices.Sorted(slices.Values(values))[len(values)*percent/100]
}

// medians has the median of each figure over several runs.
func medians(runs []measurement) measurement {
	m := measurement{}
	for label, first := range runs[0] {
		m[label] = figures{}
		for name := range first {
			var values []float64
			for _, run := range runs {
				values = append(values, run[label][name])
			}
			m[label][name] = median(values)
		}
	}
	return m
}

type measurer func(context.Context, *session) (measurement, error)

// inTurn measures each engine on a cluster of its own.
func inTurn(p plan, measure func(context.Context, *session, *cluster, figures) error) measurer {
	return func(ctx context.Context, s *session) (measurement, error) {
		m := measurement{}
		for _, e := range s.engines {
			log.Printf("%s, run %d: %s", s.scenario, s.run, e.label())
			m[e.label()] = figures{}
			if err := s.withCluster(ctx, e, p, func(c *cluster) error { return measure(ctx, s, c, m[e.label()]) }); err != nil {
				return nil, fmt.Errorf("%s: %w", e.label(), err)
			}
		}
		return m, nil
	}
}

func rowcastOnly(measure measurer) measurer { return without(measure, classicLabel, libp2pLabel) }

// without leaves out the engines that have these labels.
func without(measure measurer, labels ...string) measurer {
	return func(ctx context.Context, s *session) (measurement, error) {
		fewer := *s
		fewer.engines = slices.DeleteFunc(slices.Clone(s.engines), func(e engine) bool { return slices.Contains(labels, e.label()) })
		return measure(ctx, &fewer)
	}
}

// tick is the moment at which the first node was seen to reach a height.
type tick struct {
	height int64
	at     time.Time
	links  []counters
}

// watch follows the first node for at least that long and that many heights.
func (c *cluster) watch(ctx context.Context, span time.Duration, heights int64) ([]tick, error) {
	height, err := c.awaitHeight(ctx, 0, 0, loadPause)
	var ticks []tick
	for err == nil && (len(ticks) == 0 || time.Since(ticks[0].at) < span || height-ticks[0].height < heights) {
		time.Sleep(loadPause)
		var t tick
		t, err = c.tickAfter(ctx, height, loadPause)
		ticks, height = append(ticks, t), t.height
	}
	return ticks, err
}

func (c *cluster) tickAfter(ctx context.Context, height int64, poll time.Duration) (t tick, err error) {
	t.height, err = c.awaitHeight(ctx, 0, height+1, poll)
	t.at = time.Now()
	for i := 0; c.link != nil && i < c.validators-c.down && err == nil; i++ {
		t.links = append(t.links, counters{})
		t.links[i], err = readCounters(c.processes[i].cmd.Process.Pid)
	}
	return t, err
}

// steady measures a chain under a load, once it has settled.
func steady(l load) func(context.Context, *session, *cluster, figures) error {
	return func(ctx context.Context, s *session, c *cluster, f figures) error {
		var ticks []tick
		var gossipBefore, gossipAfter float64
		err := l.during(ctx, c, func(ctx context.Context) (err error) {
			var warming []tick
			if warming, err = c.watch(ctx, warmUp, 2); err == nil {
				gossipBefore, err = c.blockGossipBytes(ctx)
			}
			if err == nil {
				defer s.startProfile(ctx, c, 0, s.window)()
				ticks, err = c.watch(ctx, s.window, int64(c.validators))
				ticks = slices.Insert(ticks, 0, warming[len(warming)-1])
			}
			if err == nil {
				gossipAfter, err = c.blockGossipBytes(ctx)
			}
			return err
		})
		if err != nil {
			return err
		}
		f[heightsPerSecond] = 1000 / millisecondsPerHeight(ticks)
		if f[peakMemory], err = c.peakMiB(); err != nil || l.txBytes == 0 {
			return err
		}
		metas, bytes, err := c.throughput(ctx, ticks, l.txBytes, f)
		if err == nil && bytes == 0 {
			err = errors.New("no transaction was committed")
		}
		if err != nil || c.link == nil {
			return err
		}
		if gossipAfter > 0 {
			f[blockGossip] = (gossipAfter - gossipBefore) / bytes / float64(c.validators-1)
		}
		f[proposerSent], err = c.proposersShare(ctx, ticks, metas, l.txBytes)
		return err
	}
}

// throughput notes what was committed between the first tick and the last, and returns those blocks and their transactions' bytes.
func (c *cluster) throughput(ctx context.Context, ticks []tick, txBytes int, f figures) (metas []blockMeta, bytes float64, err error) {
	first, last := ticks[0], ticks[len(ticks)-1]
	if metas, err = c.clients[0].metas(ctx, first.height, last.height); err != nil {
		return nil, 0, err
	}
	for _, meta := range metas {
		bytes += float64(meta.Txs * txBytes)
	}
	seconds := last.at.Sub(first.at).Seconds()
	f[megabytes], f[txsPerSecond], f[blockMiB] = bytes/1e6/seconds, bytes/float64(txBytes)/seconds, bytes/float64(len(metas))/(1<<20)
	for i := 0; bytes > 0 && i < len(last.links); i++ {
		f[received] += (last.links[i].received - first.links[i].received) / bytes / float64(len(last.links)-1)
	}
	return metas, bytes, nil
}

func (c *cluster) nodesByAddress(ctx context.Context) (map[string]int, error) {
	nodeOf := map[string]int{}
	for i := range c.validators {
		s, err := get[status](ctx, c.clients[i], "status")
		if err != nil {
			return nil, err
		}
		nodeOf[s.Validator.Address] = i
	}
	return nodeOf, nil
}

// proposersShare is what each proposer sent during its height, per byte of its block.
func (c *cluster) proposersShare(ctx context.Context, ticks []tick, metas []blockMeta, txBytes int) (float64, error) {
	nodeOf, err := c.nodesByAddress(ctx)
	if err != nil {
		return 0, err
	}
	var sent, bytes float64
	for _, meta := range metas {
		at := slices.IndexFunc(ticks, func(t tick) bool { return t.height == meta.Header.Height })
		if at > 0 && ticks[at-1].height == meta.Header.Height-1 {
			i := nodeOf[meta.Header.Proposer]
			sent, bytes = sent+ticks[at].links[i].sent-ticks[at-1].links[i].sent, bytes+float64(meta.Txs*txBytes)
		}
	}
	return sent / max(bytes, 1), nil
}

// light measures empty blocks, and then one transaction at a time.
func light(ctx context.Context, s *session, c *cluster, f figures) error {
	if err := steady(load{})(ctx, s, c, f); err != nil {
		return err
	}
	var took []float64
	for i := range 200 {
		time.Sleep(mathrand.N(30 * time.Millisecond)) // to meet every phase of a height
		began := time.Now()
		if _, err := get[struct{}](ctx, c.clients[i%c.validators], fmt.Sprintf("broadcast_tx_commit?tx=0x%x", rand.Text())); err != nil {
			return err
		}
		took = append(took, time.Since(began).Seconds())
	}
	f[commitLatency] = median(took) * 1000
	return nil
}

// catchUp has the validators make a chain, and then idle while a newcomer syncs it,
// over links if any are given.
func catchUp(blocks int64, l load, over *link) func(context.Context, *session, *cluster, figures) error {
	return func(ctx context.Context, s *session, c *cluster, f figures) error {
		// The last few may be left to consensus.
		err := l.during(ctx, c, func(ctx context.Context) error {
			_, err := c.watch(ctx, 0, blocks+5)
			return err
		})
		if err != nil {
			return err
		}
		c.stop()
		c.interval, c.eager, c.allCores = 5*time.Second, false, true
		if err := c.settle(ctx, over); err != nil {
			return err
		}
		if err := c.startValidators(ctx); err != nil {
			return err
		}
		if !c.distant { // or else startValidators has seen to it
			if _, err := c.watch(ctx, 0, 1); err != nil { // so they have found each other
				return err
			}
		}
		newcomer := c.validators
		started, err := c.start(ctx, newcomer)
		if err != nil {
			return err
		}
		first, err := c.awaitHeight(ctx, newcomer, 1, 5*time.Millisecond)
		if err != nil {
			return err
		}
		began := time.Now()
		defer s.startProfile(ctx, c, newcomer, 2*time.Second)()
		last, err := c.awaitHeight(ctx, newcomer, blocks, 10*time.Millisecond)
		if err != nil {
			return err
		}
		seconds := time.Since(began).Seconds()
		f[firstBlock], f[syncedBlocks] = began.Sub(started).Seconds(), float64(last-first)/seconds
		metas, err := c.clients[0].metas(ctx, first, last)
		for _, meta := range metas {
			f[syncedMegabytes] += float64(meta.Txs*l.txBytes) / 1e6 / seconds
		}
		return err
	}
}

// startProfile takes a CPU profile of node i, if one is wanted, and returns how to wait for it.
func (s *session) startProfile(ctx context.Context, c *cluster, i int, span time.Duration) (wait func()) {
	var taking sync.WaitGroup
	if s.profile != "" && c.engine.label() == ownLabel {
		taking.Go(func() {
			profile, err := c.clients[i].do(ctx, http.MethodGet, fmt.Sprintf("debug/pprof/profile?seconds=%.0f", span.Seconds()), nil)
			if err = errors.Join(err, os.WriteFile(s.profile, profile, 0o600)); err != nil {
				log.Print("no profile: ", err)
			}
		})
	}
	return taking.Wait
}
