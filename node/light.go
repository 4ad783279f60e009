package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/light"
	"github.com/rowcast/rowcast/internal/light/shares"
	"github.com/rowcast/rowcast/node/internal/parts"
)

// defaultLightPeers is low, since every peer sends its own copy of each header.
const defaultLightPeers = 4

// LightOptions configure [RunLight]. Numbers that are zero take their defaults.
type LightOptions struct {
	// With neither of these, the chain is that of the home's genesis or last run.
	ChainID     string
	GenesisFile string

	// A block to start from. With none, or the same as before, the node resumes;
	// a new one starts from the genesis's validators.
	TrustedHeight int64
	TrustedHash   chain.Hash

	TrustingPeriod time.Duration // how long a verified header is trusted
	Samples        int           // shares to ask for in each block
	Patience       time.Duration // how long peers must refuse a share for it to count as withheld
	Backlog        int64         // how far below the tip sampling may begin
	Peers          int           // how many full nodes to look for

	OnReport func(LightReport) error // called in order of height; an error stops the node
	Logger   *slog.Logger            // nil for none
}

// DefaultLightOptions returns what the zero numbers stand for.
func DefaultLightOptions() LightOptions {
	return LightOptions{
		TrustingPeriod: light.DefaultTrustingPeriod, Samples: light.DefaultSamples, Patience: light.DefaultPatience,
		Backlog: light.DefaultBacklog, Peers: defaultLightPeers,
	}
}

// LightReport is a light node's verdict on a block, or on a run of blocks that it passed over.
type LightReport struct {
	First   int64  `json:"first"` // the same as Height for one block
	Height  int64  `json:"height"`
	Verdict string `json:"verdict"` // "available", "withheld", "pruned" or "skipped"

	// The rest is zero for blocks that were passed over.
	Hash       string  `json:"hash"`
	SquareSize int     `json:"square_size"`
	Samples    int     `json:"samples"`
	Missing    int     `json:"missing"`
	Peers      int     `json:"peers"`      // how many gave samples
	Confidence float64 `json:"confidence"` // the chance that withholding would have been noticed
}

// RunLight follows a chain's headers and samples its blocks until ctx ends, and
// returns nil, or until trust expires or the chain forks. It makes the home if
// need be, as [LoadSeedConfig] allows. Of a Config it uses the home and the
// [p2p] section, but it only dials.
func RunLight(ctx context.Context, cfg Config, o LightOptions) error {
	b := newBase(cfg, o.Logger)
	if cfg.Home == "" {
		return b.dir.Check()
	}
	var h *host.Host
	err := b.open(ctx, func() (err error) {
		h, err = wireLight(ctx, b, o)
		return err
	})
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return nil
	}
	if err != nil {
		return err
	}
	err = b.run(ctx)
	b.log.Info("stopped", "received_bytes", h.Traffic().In)
	return err
}

func wireLight(ctx context.Context, b *base, o LightOptions) (*host.Host, error) {
	if o.Peers < 0 {
		return nil, fmt.Errorf("the number of peers is %d, want 1 or more", o.Peers)
	}
	options := light.Options{
		StateFile: b.dir.LightState(), Root: light.Root{Height: o.TrustedHeight, Hash: o.TrustedHash},
		TrustingPeriod: o.TrustingPeriod, Samples: o.Samples, Patience: o.Patience, Backlog: o.Backlog,
		OnReport: o.report, Logger: b.log,
	}
	var err error
	if options.ChainID, options.Genesis, err = o.chain(ctx, b); err != nil {
		return nil, err
	}
	if err := lockHome(b); err != nil {
		return nil, err
	}

	p2p := b.cfg.P2P
	p2p.Listen, p2p.Announce, p2p.NAT, p2p.TargetPeers = nil, nil, false, cmp.Or(o.Peers, defaultLightPeers)
	cfg, err := p2p.internal(b.dir)
	if err := cmp.Or(b.cfg.refusalOfPeering(), err, p2p.validate()); err != nil {
		return nil, err
	}
	cfg.ChainID, cfg.DHTClient, cfg.MaxMessageSize = options.ChainID, true, shares.MaxHeaderBytes
	if options.Host, err = openHost(b, cfg); err != nil {
		return nil, err
	}
	follower, err := light.New(options)
	if err != nil {
		return nil, err
	}
	if !b.cfg.namesPeers() && !home.Exists(b.dir.Peers()) {
		return nil, errors.New("no peer is known, and nobody dials a light node; give a bootstrap address")
	}
	b.log.Info("following", "chain", options.ChainID, "id", options.Host.ID())
	b.parts.Go(parts.Deciders, "the light client", follower.Run)
	return options.Host, nil
}

// chain returns the chain's ID, and its genesis if there is one.
func (o LightOptions) chain(ctx context.Context, b *base) (id string, genesis *chain.Genesis, err error) {
	if id = o.ChainID; id == "" && o.GenesisFile == "" && !home.Exists(b.dir.Genesis()) {
		if id, err = light.SavedChainID(b.dir.LightState()); err != nil {
			return "", nil, err
		}
	}
	return findChain(ctx, b, id, o.GenesisFile)
}

func (o LightOptions) report(r light.Report) error {
	if o.OnReport == nil {
		return nil
	}
	report := LightReport{
		First: r.First, Height: r.Height, Verdict: string(r.Verdict),
		SquareSize: r.Width, Samples: r.Samples, Missing: r.Missing, Peers: r.Peers, Confidence: r.Confidence,
	}
	if r.Width > 0 {
		report.Hash = r.Hash.String()
	}
	return o.OnReport(report)
}
