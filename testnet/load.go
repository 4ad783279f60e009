package testnet

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/internal/api/client"
)

const (
	minTxSize     = 24 // a key, and enough randomness that no two are alike
	maxRate       = 1_000_000
	loadTick      = 10 * time.Millisecond
	maxBatchTxs   = 1000
	maxBatchBytes = 1 << 20
)

// Load sends key=value transactions at a steady rate, spread over the nodes' RPCs.
type Load struct {
	rate, txSize      int
	addrs             []string
	accepted, refused atomic.Int64
}

// NewLoad prepares to send rate transactions a second, of txSize bytes each.
func (n *Network) NewLoad(rate, txSize int) (*Load, error) {
	switch {
	case rate < 1 || rate > maxRate:
		return nil, fmt.Errorf("cannot send %d transactions a second, want 1 to %d", rate, maxRate)
	case txSize < minTxSize || txSize > n.maxTxBytes:
		return nil, fmt.Errorf("cannot send transactions of %d bytes, want %d to %d", txSize, minTxSize, n.maxTxBytes)
	}
	l := &Load{rate: rate, txSize: txSize}
	for _, member := range n.nodes {
		if addr := member.RPCAddr(); addr != "" {
			l.addrs = append(l.addrs, addr)
		}
	}
	if len(l.addrs) == 0 {
		return nil, errors.New("cannot send transactions: every node has its RPC off")
	}
	return l, nil
}

// Counts returns how many transactions the mempools have accepted, and how many
// they have refused, as they do when full.
func (l *Load) Counts() (accepted, refused int64) { return l.accepted.Load(), l.refused.Load() }

// Run sends until ctx ends, and then returns nil, or until a node stops answering.
func (l *Load) Run(ctx context.Context) error {
	group, sending := errgroup.WithContext(ctx)
	start := time.Now()
	for i := range l.addrs {
		group.Go(func() error { return l.feed(sending, i, start) })
	}
	if err := group.Wait(); ctx.Err() == nil {
		return fmt.Errorf("send load: %w", err)
	}
	return nil
}

// feed sends one node its turns of the transactions, which are numbered from 0.
func (l *Load) feed(ctx context.Context, index int, start time.Time) error {
	rpc, err := client.New(l.addrs[index])
	if err != nil {
		return err
	}
	defer rpc.Close()
	ticker := time.NewTicker(loadTick)
	defer ticker.Stop()

	next, stride := index, len(l.addrs)
	for {
		due := int(time.Since(start).Seconds() * float64(l.rate))
		// What is over a second late is dropped, so that a stall ends in no flood.
		next += max(0, due-next-l.rate) / stride * stride
		var batch [][]byte
		for ; next <= due && len(batch) < maxBatchTxs && len(batch)*l.txSize < maxBatchBytes; next += stride {
			batch = append(batch, l.transaction(next))
		}
		if len(batch) > 0 {
			if err := l.send(ctx, rpc, batch); err != nil {
				return err
			}
		}
		if next > due {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-ticker.C:
			}
		}
	}
}

func (l *Load) send(ctx context.Context, rpc *client.Client, batch [][]byte) error {
	refusals, err := rpc.BroadcastBatch(ctx, batch)
	for _, refusal := range refusals {
		if refusal == nil {
			l.accepted.Add(1)
		} else {
			l.refused.Add(1)
		}
	}
	return err
}

// transaction reuses a thousand keys, so that the application's state stays small.
func (l *Load) transaction(number int) []byte {
	random := make([]byte, l.txSize/2)
	rand.Read(random)
	tx := fmt.Appendf(make([]byte, 0, l.txSize+minTxSize), "load%d=", number%1000)
	return hex.AppendEncode(tx, random)[:l.txSize]
}
