package node

import (
	"context"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

type hangingApp struct {
	abci.BaseApplication
	release chan struct{}
}

func (a *hangingApp) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	<-a.release
	return a.BaseApplication.Commit(ctx, req)
}

func TestNodeSaysWhichCallOfTheApplicationItWaitsFor(t *testing.T) {
	cfg, app := newChain(t), &hangingApp{release: make(chan struct{})}
	cfg.Consensus.TimeoutPropose, cfg.Consensus.TimeoutVote = time.Second, 300*time.Millisecond
	n, _ := start(t, cfg, WithApplication(app))
	await.True(t, "the status names the call", func() bool { return strings.HasSuffix(n.Status().Stalled, "to answer Commit") })
	close(app.release)
	await.True(t, "the status clears", func() bool { return n.Status().Stalled == "" })
}
