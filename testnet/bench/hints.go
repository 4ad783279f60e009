package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"
)

const (
	blockGossip = "block gossip received per byte and receiver"
	hintedBytes = "bytes with the hint ÷ without"
	hintedTime  = "time with the hint ÷ without"
	plainTime   = "seconds for a block without the hint"

	// coldTrials is two for each proposer.
	coldTrials = 16
)

// blockGossipBytes is what Rowcast's validators have received on the channels
// that carry blocks, hints, and the offers and requests for them.
func (c *cluster) blockGossipBytes(ctx context.Context) (total float64, err error) {
	if c.engine.label() != ownLabel {
		return 0, nil
	}
	counter := regexp.MustCompile(`^rowcast_p2p_bytes_total\{direction="in",protocol="(?:data|state)"\} (\S+)$`)
	for _, from := range c.clients[:c.validators] {
		text, err := from.do(ctx, http.MethodGet, "metrics", nil)
		if err != nil {
			return 0, err
		}
		for lines := bufio.NewScanner(bytes.NewReader(text)); lines.Scan(); {
			if match := counter.FindStringSubmatch(lines.Text()); match != nil {
				value, _ := strconv.ParseFloat(match[1], 64) // Prometheus wrote it
				total += value
			}
		}
	}
	if total == 0 {
		return 0, errors.New("the metrics count no bytes on the consensus channels")
	}
	return total, nil
}

// coldBlock is the cost of one block that only its proposer's mempool held.
type coldBlock struct{ seconds, bytes float64 }

// hintsCost compares such blocks with hints and without.
func hintsCost(p plan) measurer {
	return func(ctx context.Context, s *session) (measurement, error) {
		var medians [2]coldBlock
		for i := range medians {
			p.noHints = i == 1
			err := s.withCluster(ctx, s.engines[0], p, func(c *cluster) error {
				var seconds, bytes []float64
				for trial := range coldTrials {
					b, err := c.coldBlock(ctx, trial%c.validators)
					if err != nil {
						return err
					}
					seconds, bytes = append(seconds, b.seconds), append(bytes, b.bytes)
				}
				medians[i] = coldBlock{median(seconds), median(bytes)}
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
		hinted, plain := medians[0], medians[1]
		return measurement{ownLabel: {
			hintedBytes: hinted.bytes / plain.bytes, hintedTime: hinted.seconds / plain.seconds, plainTime: plain.seconds,
		}}, nil
	}
}

// coldBlock has node i propose a full block. Nodes stop taking hints that do not
// pay, so they first get a block that every mempool holds.
func (c *cluster) coldBlock(ctx context.Context, i int) (coldBlock, error) {
	shared, own := newTxSource(smallTx), newTxSource(smallTx)
	if _, err := c.awaitBlock(ctx, func(blockMeta) bool { return true }); err != nil {
		return coldBlock{}, err
	}
	batch := shared.batch(100)
	for _, to := range c.clients[:c.validators] {
		if _, err := to.do(ctx, http.MethodPost, "", batch); err != nil {
			return coldBlock{}, err
		}
	}

	// The node is filled just after its turn, so that the next one takes all.
	nodeOf, err := c.nodesByAddress(ctx)
	if err == nil {
		_, err = c.awaitBlock(ctx, func(m blockMeta) bool { return m.Txs == 0 && nodeOf[m.Header.Proposer] == i })
	}
	count := c.blockBytes * 49 / 50 / (smallTx + 3) // as applications count them
	for left := count; left > 0 && err == nil; left -= maxBatchTxs {
		_, err = c.clients[i].do(ctx, http.MethodPost, "", own.batch(min(left, maxBatchTxs)))
	}
	if err != nil {
		return coldBlock{}, err
	}
	var txs int
	ticks, err := c.awaitBlock(ctx, func(m blockMeta) bool { txs = m.Txs; return txs > 0 })
	if err != nil {
		return coldBlock{}, err
	}
	if txs != count || len(ticks) < 2 {
		return coldBlock{}, fmt.Errorf("node %d proposed before it was filled: %d of %d transactions", i, txs, count)
	}
	before, after := ticks[len(ticks)-2], ticks[len(ticks)-1]
	// The height before was empty, so this leaves what the transactions add.
	b := coldBlock{seconds: (after.at.Sub(before.at) - c.interval).Seconds()}
	for j := range c.validators {
		b.bytes += after.links[j].received - before.links[j].received
	}
	return b, nil
}

// awaitBlock follows the first node until a new block is the wanted one.
func (c *cluster) awaitBlock(ctx context.Context, wanted func(blockMeta) bool) ([]tick, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	height, err := c.clients[0].height(ctx)
	for ticks := []tick(nil); err == nil; {
		var t tick
		var metas []blockMeta
		if t, err = c.tickAfter(ctx, height, 5*time.Millisecond); err == nil {
			metas, err = c.clients[0].metas(ctx, height, t.height)
		}
		if ticks, height = append(ticks, t), t.height; slices.ContainsFunc(metas, wanted) {
			return ticks, nil
		}
	}
	return nil, err
}
