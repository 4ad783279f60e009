package shares

import (
	"context"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/protocols"
)

// maxReports bounds the reports in memory, each of which can take a mebibyte.
const maxReports = 16

// TakeReports has the server also hear of forks, within the same quotas as its other work.
func (s *Server) TakeReports(hear func(protocols.ForkReport) protocols.ForkAnswer) {
	places := make(chan struct{}, maxReports)
	s.net.Handle(protocols.ForksProtocol, func(stream network.Stream) {
		s.handle(stream, func(stream network.Stream, c *client) error {
			ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
			defer cancel()
			// The peer's turn comes first, so that it holds one place at most.
			if err := c.quota.take(ctx); err != nil {
				return err
			}
			defer c.quota.release()
			select {
			case places <- struct{}{}:
				defer func() { <-places }()
			case <-ctx.Done():
				return errBusy
			}
			return s.answerReport(ctx, stream, c, hear)
		})
	})
}

func (s *Server) answerReport(ctx context.Context, stream network.Stream, c *client, hear func(protocols.ForkReport) protocols.ForkAnswer) error {
	if err := stream.SetDeadline(time.Now().Add(requestTimeout)); err != nil {
		return err
	}
	report, err := protocols.ReadForkReport(stream)
	if err != nil {
		return err
	}
	var answer protocols.ForkAnswer
	err = s.source.quota.run(ctx, func() error {
		start := time.Now()
		answer = hear(report)
		c.quota.charge(time.Since(start))
		return nil
	})
	if err != nil {
		return err
	}
	return protocols.WriteForkAnswer(stream, answer)
}

// Courts returns the connected peers that take reports of forks.
func Courts(net protocols.Network) []peer.ID { return speaking(net, protocols.ForksProtocol) }

// Report makes one report to a connected peer.
func Report(ctx context.Context, net protocols.Network, id peer.ID, r protocols.ForkReport) (protocols.ForkAnswer, error) {
	return exchange(ctx, net, id, protocols.ForksProtocol, requestTimeout, func(stream io.ReadWriter) (protocols.ForkAnswer, error) {
		return protocols.ReportFork(stream, r)
	})
}
