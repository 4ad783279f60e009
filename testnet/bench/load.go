package main

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"
)

// load sends random transactions to every validator.
type load struct {
	txBytes int
	// Either each mempool is kept filled to backlog bytes, or all together get rate bytes a second.
	backlog, rate int
}

const (
	maxBatchTxs   = 500
	maxBatchBytes = 1 << 20
	loadPause     = 20 * time.Millisecond
)

// during calls measure while the load runs.
func (l load) during(ctx context.Context, c *cluster, measure func(context.Context) error) error {
	if l.txBytes == 0 {
		return measure(ctx)
	}
	group, running := errgroup.WithContext(ctx)
	feeding, stop := context.WithCancel(running)
	for _, to := range c.clients[:c.validators] {
		group.Go(func() error {
			if err := l.feed(feeding, to, c.validators); feeding.Err() == nil {
				return fmt.Errorf("send load: %w", err)
			}
			return nil
		})
	}
	group.Go(func() error {
		defer stop()
		return measure(running)
	})
	return group.Wait()
}

func (l load) feed(ctx context.Context, to client, nodes int) error {
	var seed [32]byte
	rand.Read(seed[:])
	random, tx := mathrand.NewChaCha8(seed), make([]byte, l.txBytes)
	var body []byte
	for began, sent := time.Now(), 0; ; {
		due := int(time.Since(began).Seconds()*float64(l.rate))/nodes/l.txBytes - sent
		if l.backlog > 0 {
			pending, err := to.pendingTxs(ctx)
			if err != nil {
				return err
			}
			due = l.backlog/l.txBytes - pending
		}
		count := min(due, maxBatchTxs, max(maxBatchBytes/l.txBytes, 1))
		if count > 0 {
			body = append(body[:0], '[')
			for i := range count {
				_, _ = random.Read(tx) // it never fails
				body = fmt.Appendf(body, `{"jsonrpc":"2.0","id":%d,"method":"broadcast_tx_async","params":{"tx":"`, i)
				body = append(base64.StdEncoding.AppendEncode(body, tx), `"}},`...)
			}
			body[len(body)-1] = ']'
			// A refusal is no failure: only what is committed counts.
			if _, err := to.do(ctx, http.MethodPost, "", body); err != nil {
				return err
			}
			sent += count
		}
		if count >= due {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(loadPause):
			}
		}
	}
}
