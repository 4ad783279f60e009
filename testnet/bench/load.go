package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// load sends random transactions to every validator.
type load struct {
	txBytes int
	// Either backlog bytes are kept waiting, in each mempool or in all if they
	// gossip, or the nodes together get rate bytes a second.
	backlog, rate int
	// So many a second, of those or alone, go by broadcast_tx_commit if a prober runs.
	probes int
}

const (
	maxBatchTxs   = 500
	maxBatchBytes = 1 << 20
	loadPause     = 20 * time.Millisecond
)

// during calls measure while the load runs.
func (l load) during(ctx context.Context, c *cluster, measure func(context.Context) error) error {
	if l.backlog == 0 && l.rate == 0 {
		return measure(ctx)
	}
	group, running := errgroup.WithContext(ctx)
	feeding, stop := context.WithCancel(running)
	spawn := func(run func() error) {
		group.Go(func() error {
			if err := run(); feeding.Err() == nil {
				return fmt.Errorf("send load: %w", err)
			}
			return nil
		})
	}
	var committed atomic.Int64
	if l.backlog > 0 && c.gossip {
		spawn(func() error { return c.countTxs(feeding, &committed) })
	}
	began := time.Now()
	for i, to := range c.clients[:c.validators] {
		// The nodes take turns, so that they do not all send at once.
		share := func(total int) int { return (total - int(c.probesSent.Load()) + i) / c.validators }
		due := func(accepted int) (int, error) {
			switch {
			case l.rate > 0:
				return share(int(time.Since(began).Seconds()*float64(l.rate))/l.txBytes) - accepted, nil
			case c.gossip:
				return share(l.backlog/l.txBytes+int(committed.Load())) - accepted, nil
			}
			pending, err := to.pendingTxs(feeding)
			return l.backlog/l.txBytes - pending, err
		}
		spawn(func() error { return l.feed(feeding, to, due) })
	}
	group.Go(func() error {
		defer stop()
		return measure(running)
	})
	return group.Wait()
}

// countTxs follows the first node's blocks until ctx ends.
func (c *cluster) countTxs(ctx context.Context, count *atomic.Int64) error {
	for counted := int64(0); ; {
		height, err := c.awaitHeight(ctx, 0, counted+1, loadPause)
		if err != nil {
			return err
		}
		metas, err := c.clients[0].metas(ctx, counted, height)
		if err != nil {
			return err
		}
		for _, meta := range metas {
			count.Add(int64(meta.Txs))
		}
		counted = height
	}
}

// feed sends a node as many transactions as are owed, given those that it has accepted.
func (l load) feed(ctx context.Context, to client, owed func(accepted int) (int, error)) error {
	source, pause := newTxSource(l.txBytes), loadPause
	if l.txBytes >= largeTx && l.backlog > 0 {
		pause *= 5 // blocks are slow, and the nodes need the CPU time
	}
	for accepted := 0; ; {
		due, err := owed(accepted)
		if err != nil {
			return err
		}
		count := min(due, maxBatchTxs, max(maxBatchBytes/l.txBytes, 1))
		if count > 0 {
			answer, err := to.do(ctx, http.MethodPost, "", source.batch(count))
			// A CometBFT that is far behind takes the transactions, and hangs up because its answer is late.
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
			accepted += count - bytes.Count(answer, []byte(`"error"`))
		}
		if count >= due {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(pause):
			}
		}
	}
}

// txSource makes random transactions of one size.
type txSource struct {
	random   *mathrand.ChaCha8
	tx, body []byte
}

func newTxSource(txBytes int) *txSource {
	var seed [32]byte
	rand.Read(seed[:])
	return &txSource{random: mathrand.NewChaCha8(seed), tx: make([]byte, txBytes)}
}

// next returns one, which is valid until the next call.
func (s *txSource) next() []byte {
	_, _ = s.random.Read(s.tx) // it never fails
	return s.tx
}

// batch returns a request that sends count of them. It is valid until the next call.
func (s *txSource) batch(count int) []byte {
	s.body = append(s.body[:0], '[')
	for i := range count {
		s.body = fmt.Appendf(s.body, `{"jsonrpc":"2.0","id":%d,"method":"broadcast_tx_async","params":{"tx":"`, i)
		s.body = append(base64.StdEncoding.AppendEncode(s.body, s.next()), `"}},`...)
	}
	s.body[len(s.body)-1] = ']'
	return s.body
}
