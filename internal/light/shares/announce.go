package shares

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/protocols"
)

// announceGap is the least time between two headers. On a quicker chain light
// nodes hear of the latest, and ask for the rest in batches.
const announceGap = 100 * time.Millisecond

// MaxHeaderBytes bounds a signed header: a signature with its address and time takes
// less than 128 bytes, and the header less than 4 KiB.
const MaxHeaderBytes = 128*chain.MaxValidators + 4<<10

// Announcer publishes signed headers to the peers that follow them. It does not
// subscribe, so full nodes send each other none.
type Announcer struct {
	topic  *host.Topic
	logger *slog.Logger
	latest atomic.Pointer[protocols.SignedHeader]
	news   chan struct{}
}

// NewAnnouncer returns an Announcer on h, which publishes while it runs.
func NewAnnouncer(h *host.Host, logger *slog.Logger) (*Announcer, error) {
	topic, err := h.JoinToPublish(protocols.HeadersTopic)
	if err != nil {
		return nil, err
	}
	return &Announcer{topic: topic, logger: logger, news: make(chan struct{}, 1)}, nil
}

// Announce takes a block that is in the store. It never blocks.
func (a *Announcer) Announce(header *chain.Header, commit *chain.Commit) {
	a.latest.Store(&protocols.SignedHeader{Header: header, Commit: commit})
	select {
	case a.news <- struct{}{}:
	default:
	}
}

// Run publishes until ctx ends, and then returns nil.
func (a *Announcer) Run(ctx context.Context) error {
	for {
		select {
		case <-a.news:
		case <-ctx.Done():
			return nil
		}
		if len(a.topic.Peers()) > 0 {
			a.publish(ctx, *a.latest.Load())
		}
		select {
		case <-time.After(announceGap):
		case <-ctx.Done():
			return nil
		}
	}
}

func (a *Announcer) publish(ctx context.Context, h protocols.SignedHeader) {
	h.Commit = h.Commit.WithoutExtensions()
	message, err := h.Encode()
	if err == nil {
		err = a.topic.Publish(ctx, message)
	}
	if err != nil { // light nodes also poll
		a.logger.Debug("could not publish a header", "height", h.Header.Height, "err", err)
	}
}
