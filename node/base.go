package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/audit"
	"github.com/rowcast/rowcast/node/internal/parts"
)

// base is what every kind of node has before anything is open.
type base struct {
	cfg      Config
	dir      home.Dir
	files    vfs.FS // of the store, the consensus log and the sign state
	log      *slog.Logger
	newHost  func(host.Config) (*host.Host, error) // host.New, except on a simulated network
	keyStore Signer                                // nil unless an embedder has the validator's key
	parts    *parts.Set                            // whatever opens adds itself here
}

func newBase(cfg Config, logger *slog.Logger) *base {
	return &base{
		cfg: cfg, dir: cfg.dir(), log: cmp.Or(logger, slog.New(slog.DiscardHandler)),
		files: vfs.Default, newHost: host.New, parts: new(parts.Set),
	}
}

func (b *base) open(ctx context.Context, wire func() error) error {
	return b.advise(b.parts.Open(ctx, wire))
}
func (b *base) run(ctx context.Context) error { return b.advise(b.parts.Run(ctx)) }
func (b *base) close() error                  { return b.advise(b.parts.Close()) }

// advise says where to change a setting, and what to do about a failure of the disk, whichever part met it.
func (b *base) advise(err error) error {
	err = b.cfg.renamed(err)
	const resume = "and start the node again: it resumes where it stopped"
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("%w; the disk is full: free some space, without deleting anything in %s, %s", err, b.dir, resume)
	case errors.Is(err, syscall.EFBIG):
		return fmt.Errorf("%w; raise the limit on the size of files (ulimit -f), %s", err, resume)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("%w; raise the limit on open files (ulimit -n), %s", err, resume)
	case errors.Is(err, syscall.EIO), errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%w; check the disk, and run `rowcast verify --home %s` before you start the node again", err, b.dir)
	case errors.Is(err, datastore.ErrDamaged):
		return fmt.Errorf("%w; %s", err, audit.Repair(b.dir))
	}
	return err
}
