package node

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/protocols"
)

func TestSmallTransactionLimitDoesNotCapOtherTopics(t *testing.T) {
	cfg := newChain(t)
	cfg.Mempool.MaxTxBytes = 64
	n, _ := start(t, cfg)
	listener, err := host.New(host.Config{ChainID: n.genesis.ChainID, DisableDHT: true})
	must(t, err)
	defer listener.Close()
	var heard atomic.Bool
	_, err = listener.Join(protocols.HeadersTopic, func(context.Context, peer.ID, []byte) host.Verdict {
		heard.Store(true)
		return host.Ignore
	})
	must(t, err)
	must(t, connect(t.Context(), listener, n))
	await.True(t, "a header is published", heard.Load)
}
