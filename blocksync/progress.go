package blocksync

import (
	"log/slog"
	"math"
	"time"

	"github.com/rowcast/rowcast/chain"
)

// Progress is how far a sync has come. All but Height is zero unless it is Active.
type Progress struct {
	Active          bool  // consensus is paused for it
	Start           int64 // the last height before it began
	Height          int64 // the last executed
	Target          int64 // the median of the peers' claims
	BlocksPerSecond float64
}

// Left estimates the time to the target. It is 0 until there is a rate.
func (p Progress) Left() time.Duration {
	if p.BlocksPerSecond <= 0 {
		return 0
	}
	const most = 1000 * time.Hour // a claim can be anything
	return time.Duration(math.Ceil(min(float64(p.Target-p.Height)/p.BlocksPerSecond, most.Seconds()))) * time.Second
}

// Progress never blocks.
func (s *Syncer) Progress() Progress { return *s.progress.Load() }

// reporter works out the progress, and logs it.
type reporter struct {
	logger *slog.Logger
	last   Progress

	began, sampled, logged, warned time.Time
	sampledHeight                  int64
}

func (r *reporter) update(now time.Time, state chain.State, active bool, pool *pool) *Progress {
	claims, served := pool.claims(now)
	if len(claims) > 0 && !served && now.Sub(r.warned) >= warnInterval {
		r.warned = now
		r.logger.Warn("every peer that is ahead has pruned the next block; add a peer that keeps all blocks", "height", state.Height())
	}

	p := Progress{Active: active, Height: state.LastHeight}
	if active {
		p.Start, p.BlocksPerSecond, p.Target = r.last.Start, r.last.BlocksPerSecond, p.Height
		if len(claims) > 0 {
			p.Target = claims[(len(claims)-1)/2]
		}
	}
	switch {
	case active && !r.last.Active:
		p.Start = max(r.last.Height, state.InitialHeight-1)
		r.began, r.sampled, r.logged, r.sampledHeight = now, now, now, p.Start
		r.logger.Info("catching up", "height", p.Start, "target", p.Target)
	case active:
		r.sample(now, &p)
	case r.last.Active:
		r.logger.Info("back to consensus", "height", p.Height, "blocks", p.Height-r.last.Start, "took", now.Sub(r.began).Round(time.Millisecond))
	}
	r.last = p
	return &p
}

func (r *reporter) sample(now time.Time, p *Progress) {
	if since := now.Sub(r.sampled); since >= rateInterval {
		rate := float64(p.Height-r.sampledHeight) / since.Seconds()
		if p.BlocksPerSecond > 0 {
			rate = p.BlocksPerSecond + (rate-p.BlocksPerSecond)/4
		}
		p.BlocksPerSecond, r.sampled, r.sampledHeight = rate, now, p.Height
	}
	if now.Sub(r.logged) >= reportInterval {
		r.logged = now
		r.logger.Info("catching up", "height", p.Height, "target", p.Target, "blocks_per_second", math.Round(p.BlocksPerSecond), "left", p.Left())
	}
}
