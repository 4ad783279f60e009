package rpc_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
)

// lingeringApp has done a step, and so may show its height, while the node still waits for the answer.
type lingeringApp struct {
	abci.Application
	linger func(step string)
}

func (a lingeringApp) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	defer a.linger("FinalizeBlock")
	return a.Application.FinalizeBlock(ctx, req)
}

func (a lingeringApp) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	defer a.linger("Commit")
	return a.Application.Commit(ctx, req)
}

func TestAHeightThatTheApplicationMayHaveShownIsNeverRefused(t *testing.T) {
	for _, step := range []string{"FinalizeBlock", "Commit"} {
		var n *node
		var calls sync.WaitGroup
		ask := func() {
			hash := must(n.store.Commit(1)).BlockID.Hash
			for _, path := range []string{
				"header?height=1", "commit?height=1", "block?height=1", "block_results?height=1", "blockchain?minHeight=1",
				"validators?height=2", "consensus_params?height=2", "da_header?height=1", "share_proof?height=1&row=0&column=0",
				`tx_search?query="tx.height=1"`, `block_search?query="block.height>=1"`,
				fmt.Sprint("header_by_hash?hash=", hash), fmt.Sprint("block_by_hash?hash=", hash),
			} {
				calls.Go(func() {
					if _, body := n.raw(get, "/"+path, ""); !strings.Contains(body, `height":"`) {
						t.Errorf("during %s, %s gave %.200s", step, path, body)
					}
				})
			}
			// These neither wait for the block nor behind those that do.
			_, body := n.raw(get, "/block?height=2", "")
			wantError(t, decode[reply](t, body).Error, "current blockchain height 0")
			must(n.comet.Status(t.Context()))
			time.Sleep(100 * time.Millisecond) // a call that comes later still passes, and only proves less
		}
		n = startNode(t, func(s *setup) {
			s.app = func(app abci.Application) abci.Application {
				return lingeringApp{app, func(done string) {
					if done == step {
						ask()
					}
				}}
			}
		})
		n.commitText("a=1")
		calls.Wait()
	}
}
