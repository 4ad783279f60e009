package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

// hanging never returns from one call, whatever its context says, until it is released.
type hanging struct {
	abci.BaseApplication
	call              string
	entered, released chan struct{}
	once              sync.Once
}

func hangIn[Req, Resp any](ctx context.Context, h *hanging, call string, then func(context.Context, Req) (Resp, error), req Req) (Resp, error) {
	if call == h.call {
		h.once.Do(func() { close(h.entered) })
		<-h.released
	}
	return then(ctx, req)
}

func (h *hanging) InitChain(ctx context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return hangIn(ctx, h, "InitChain", h.BaseApplication.InitChain, req)
}

func (h *hanging) CheckTx(ctx context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return hangIn(ctx, h, "CheckTx", h.BaseApplication.CheckTx, req)
}

func (h *hanging) Query(ctx context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return hangIn(ctx, h, "Query", h.BaseApplication.Query, req)
}

func (h *hanging) PrepareProposal(ctx context.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return hangIn(ctx, h, "PrepareProposal", h.BaseApplication.PrepareProposal, req)
}

func (h *hanging) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return hangIn(ctx, h, "Commit", h.BaseApplication.Commit, req)
}

// openAndRun also has a client send a request, if there is a route.
func openAndRun(ctx context.Context, cfg Config, route string, options ...Option) error {
	n, err := New(ctx, cfg, options...)
	if err != nil {
		return err
	}
	var client sync.WaitGroup
	defer client.Wait()
	if route != "" {
		client.Go(func() {
			request, _ := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://%s/%s", n.RPCAddr(), route), nil)
			request.Close = true
			if response, err := http.DefaultClient.Do(request); err == nil {
				response.Body.Close()
			}
		})
	}
	return n.Run(ctx)
}

func TestNodeStopsThoughItsEmbeddedApplicationHangs(t *testing.T) {
	for call, route := range map[string]string{
		"InitChain": "", "PrepareProposal": "", "Commit": "", "CheckTx": "broadcast_tx_sync?tx=0x01", "Query": "abci_query",
	} {
		t.Run(call, func(t *testing.T) {
			cfg, app := newChain(t), &hanging{call: call, entered: make(chan struct{}), released: make(chan struct{})}
			ctx, stop := context.WithCancel(t.Context())
			ended := make(chan error, 1)
			go func() {
				ended <- openAndRun(ctx, cfg, route, WithApplication(app), WithStopPatience(100*time.Millisecond))
			}()
			<-app.entered
			stop()
			select {
			case err := <-ended:
				expectError(t, err, "gave up waiting for ")
				expectError(t, err, "the application has not returned from "+call)
			case <-time.After(await.Patience):
				t.Fatal("the node is still running")
			}

			// The stuck part could yet write, so the home is not free until it returns.
			if _, err := New(t.Context(), cfg); !errors.Is(err, home.ErrInUse) {
				t.Errorf("a second node got %v", err)
			}
			close(app.released)
			await.Success(t, "the home is free", func(context.Context) error {
				unlock, err := home.At(cfg.Home).Lock()
				if err != nil {
					return err
				}
				return unlock()
			})
			n, _ := start(t, cfg, WithApplication(new(counter)))
			awaitHeight(t, n, n.Status().Height+1)
		})
	}
}
