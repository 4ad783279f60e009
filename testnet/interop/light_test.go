package interop

import (
	"context"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	lightrpc "github.com/cometbft/cometbft/light/rpc"
	lightdb "github.com/cometbft/cometbft/light/store/db"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// recorder notes the heights that a light client fetches.
type recorder struct {
	provider.Provider
	heights map[int64]bool
}

func (r recorder) LightBlock(ctx context.Context, height int64) (*types.LightBlock, error) {
	r.heights[height] = true
	return r.Provider.LightBlock(ctx, height)
}

func TestLightClientFollowsValidatorChanges(t *testing.T) {
	t.Parallel()
	a, b, c := newNode(t), newNode(t), newNode(t)
	join(t, newGenesis(a), a, b, c)
	startAll(a, b, c)

	// No validator of the first block signs the last, so no client gets there in one step.
	txHeight := a.commit(b.powerTx(10))
	a.requireUpdate(txHeight, powers{a.address(): 10}, powers{a.address(): 10, b.address(): 10})
	a.commit(c.powerTx(25))
	a.commit(b.powerTx(15))
	removed := a.commit(a.powerTx(0))
	require.Equal(t, powers{b.address(): 15, c.address(): 25}, a.powers(removed+2))
	last := removed + 10
	a.awaitHeight(last)
	b.awaitHeight(last)
	firstHash, lastHash := c.block(1).BlockID.Hash, c.block(last).BlockID.Hash

	trust := func(t *testing.T, height int64, hash []byte, mode light.Option) (*light.Client, recorder) {
		primary := recorder{lighthttp.NewWithClient(chainID, a.rpc), map[int64]bool{}}
		client, err := light.NewClient(bounded(t), chainID, light.TrustOptions{Period: time.Hour, Height: height, Hash: hash},
			primary, []provider.Provider{lighthttp.NewWithClient(chainID, b.rpc)}, lightdb.New(dbm.NewMemDB(), chainID), mode)
		require.NoError(t, err)
		return client, primary
	}
	verify := func(t *testing.T, client *light.Client, height int64, hash []byte) {
		block, err := client.VerifyLightBlockAtHeight(bounded(t), height, time.Now())
		require.NoError(t, err)
		require.EqualValues(t, hash, block.Hash())
	}
	skipping := light.SkippingVerification(light.DefaultTrustLevel)

	t.Run("sequential", func(t *testing.T) {
		client, fetched := trust(t, 1, firstHash, light.SequentialVerification())
		verify(t, client, last, lastHash)
		require.Len(t, fetched.heights, int(last))
	})
	t.Run("skipping", func(t *testing.T) {
		client, fetched := trust(t, 1, firstHash, skipping)
		verify(t, client, last, lastHash)
		require.Greater(t, len(fetched.heights), 2)
		require.Less(t, len(fetched.heights), int(last))
	})
	t.Run("backwards", func(t *testing.T) {
		client, _ := trust(t, last, lastHash, skipping)
		verify(t, client, 1, firstHash)
	})
	t.Run("proxy", func(t *testing.T) {
		client, _ := trust(t, 1, firstHash, skipping)
		ctx, proxy := bounded(t), lightrpc.NewClient(c.rpc, client)
		results, err := proxy.BlockResults(ctx, &txHeight)
		require.NoError(t, err)
		require.Len(t, results.ValidatorUpdates, 1)
		params, err := proxy.ConsensusParams(ctx, &txHeight)
		require.NoError(t, err)
		require.Equal(t, *types.DefaultConsensusParams(), params.ConsensusParams)

		// The documented limit: the proxy hashes the transactions as a list, not as a square.
		_, err = proxy.Block(ctx, &txHeight)
		require.ErrorContains(t, err, "wrong Header.DataHash")
	})
}
