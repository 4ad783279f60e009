package main

import (
	"context"
	"errors"
	"log"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	meanHeight     = "mean ms of a height"
	slowCommit     = "95th percentile of the same"
	failedCommits  = "% of those calls that failed"
	healthyHeight  = "mean ms of a height with all up"
	heightSlowdown = "height ÷ height with all up"
	uplinkShare    = "% of the peers' uplinks"

	// commitTimeout is how long every engine's broadcast_tx_commit waits by default.
	commitTimeout = 10 * time.Second
	// maxProbes bounds the calls of one measurement.
	maxProbes = 100_000
)

// probed measures heights and broadcast_tx_commit under a load, once the chain has settled.
func probed(l load) func(context.Context, *session, *cluster, figures) error {
	return func(ctx context.Context, s *session, c *cluster, f figures) error {
		var ticks []tick
		var took []float64
		err := l.during(ctx, c, func(ctx context.Context) (err error) {
			prober := c.startProbes(ctx, l)
			var from time.Time
			if _, err = c.watch(ctx, min(warmUp, s.window/4), 2); err == nil {
				defer s.startProfile(ctx, c, 0, s.window)()
				from = time.Now()
				ticks, err = c.watch(ctx, s.window, int64(max(2, c.down*c.validators))) // so as to meet the absent proposer
			}
			took = prober.stop(from)
			return errors.Join(err, ctx.Err())
		})
		if err != nil {
			return err
		}
		if len(took) == 0 {
			return errors.New("the window was too short for any call of broadcast_tx_commit")
		}
		if c.down > 0 {
			ticks = wholeRotations(ticks, c.validators)
		}
		f[meanHeight], f[commitLatency], f[slowCommit] = millisecondsPerHeight(ticks), median(took), percentile(took, 95)
		inTime, _ := slices.BinarySearch(slices.Sorted(slices.Values(took)), milliseconds(commitTimeout))
		f[failedCommits] = 100 * float64(len(took)-inTime) / float64(len(took))
		_, _, err = c.throughput(ctx, ticks, l.txBytes, f)
		return err
	}
}

// oneDown times the healthy chain, kills a validator, and measures the rest.
func oneDown(l load) func(context.Context, *session, *cluster, figures) error {
	return func(ctx context.Context, s *session, c *cluster, f figures) error {
		prober := c.startProbes(ctx, l)
		ticks, err := c.watch(ctx, s.window/4, int64(c.validators))
		if prober.stop(time.Time{}); err != nil {
			return err
		}
		c.killLastValidator()
		err = probed(l)(ctx, s, c, f)
		f[healthyHeight] = millisecondsPerHeight(ticks)
		f[heightSlowdown] = f[meanHeight] / f[healthyHeight]
		return err
	}
}

// distantCatchUp makes a chain on loopback, which is quicker, and has it synced over links.
// At their full speed that would take half the window.
func distantCatchUp(over link, l load) func(context.Context, *session, *cluster, figures) error {
	return func(ctx context.Context, s *session, c *cluster, f figures) error {
		bytesPerSecond := float64(c.validators*over.megabits) * 1e6 / 8
		blocks := int64(bytesPerSecond*s.window.Seconds()/2) / int64(c.blockBytes)
		err := catchUp(blocks, l, &over)(ctx, s, c, f)
		f[uplinkShare] = 100 * f[syncedMegabytes] * 1e6 / bytesPerSecond
		return err
	}
}

// wholeRotations leaves out the last heights, if it can, so that every proposer has had as many turns.
func wholeRotations(ticks []tick, validators int) []tick {
	for end := len(ticks) - 1; end > 0; end-- {
		if (ticks[end].height-ticks[0].height)%int64(validators) == 0 {
			return ticks[:end+1]
		}
	}
	return ticks
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func millisecondsPerHeight(ticks []tick) float64 {
	first, last := ticks[0], ticks[len(ticks)-1]
	return milliseconds(last.at.Sub(first.at)) / float64(last.height-first.height)
}

// prober calls broadcast_tx_commit at random moments on random validators. No
// call waits for another, so a stall is met as often as its length deserves.
type prober struct {
	cancel  context.CancelFunc
	running sync.WaitGroup
	probes  []*probe
}

type probe struct {
	began time.Time
	took  time.Duration
	err   error
}

func (c *cluster) startProbes(ctx context.Context, l load) *prober {
	starting, cancel := context.WithCancel(ctx)
	p := &prober{cancel: cancel}
	targets := c.clients[:c.validators-c.down]
	p.running.Go(func() {
		random, source := rand.New(rand.NewPCG(c.seed, 0)), newTxSource(l.txBytes)
		for next := time.Now(); len(p.probes) < maxProbes; {
			next = next.Add(time.Duration(random.ExpFloat64() * float64(time.Second) / float64(l.probes)))
			select {
			case <-starting.Done():
				return
			case <-time.After(time.Until(next)):
			}
			to, tx := targets[random.IntN(len(targets))], slices.Clone(source.next())
			call := &probe{began: time.Now()}
			p.probes = append(p.probes, call)
			c.probesSent.Add(1)
			p.running.Go(func() {
				ctx, cancel := context.WithTimeout(ctx, commitTimeout)
				defer cancel()
				call.err = to.commit(ctx, tx)
				call.took = time.Since(call.began)
			})
		}
	})
	return p
}

// stop waits for the calls under way, and returns the milliseconds of those that
// began after a moment. One that failed counts as the whole timeout.
func (p *prober) stop(from time.Time) (took []float64) {
	p.cancel()
	p.running.Wait()
	var failure error
	for _, call := range p.probes {
		if call.began.Before(from) {
			continue
		}
		if call.err != nil {
			call.took, failure = commitTimeout, call.err
		}
		took = append(took, milliseconds(call.took))
	}
	if failure != nil && !errors.Is(failure, context.Canceled) {
		log.Print("  the last call that failed: ", failure)
	}
	return took
}
