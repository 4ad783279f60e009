package interop

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// awaitByGRPC waits until gRPC gives a last block of at least that height.
func (h sdkHome) awaitByGRPC(height int64) {
	h.t.Helper()
	conn, err := grpc.NewClient(h.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(codec.NewProtoCodec(codectypes.NewInterfaceRegistry()).GRPCCodec())))
	require.NoError(h.t, err)
	defer conn.Close()
	h.await("a block by gRPC", func(ctx context.Context) error {
		conn.ResetConnectBackoff()
		latest, err := cmtservice.NewServiceClient(conn).GetLatestBlock(ctx, new(cmtservice.GetLatestBlockRequest))
		if err != nil {
			return err
		}
		if reached := latest.SdkBlock.Header.Height; reached < height {
			return fmt.Errorf("it is at height %d", reached)
		}
		return nil
	})
}

func requireClosed(t *testing.T, addr string) {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err == nil {
		conn.Close()
	}
	require.Error(t, err, "something listens on %s", addr)
}

func TestSDKProgramRunsRowcastInProcess(t *testing.T) {
	t.Parallel()
	h := newSDKHome(t, sdkchain)
	abciAddr := loopback(freePort(t))
	h.edit("config/app.toml", "enabled = false", "enabled = true", "prometheus-retention-time = 0", "prometheus-retention-time = 60")
	h.launch("--log_format", "json", "--moniker", "flagged", "--address", "tcp://"+abciAddr,
		"--trace-store", h.path("trace"), "--cpu-profile", h.path("profile"),
		"--genesis_hash", fmt.Sprintf("%x", sha256.Sum256([]byte(h.read("config/genesis.json")))))
	h.awaitHeight(1)
	require.Equal(t, "rowcast", h.engine())
	requireClosed(t, abciAddr)

	bob := h.account("bob", "acc")
	transfer := h.send("tx", "bank", "send", "alice", bob, "1000stake")
	require.Equal(t, "1000", h.balance(bob))
	h.awaitByGRPC(transfer.Height)
	for path, want := range map[string]string{
		"/cosmos/tx/v1beta1/txs/" + transfer.Hash:                       bob,
		"/cosmos/tx/v1beta1/txs?query=transfer.recipient='" + bob + "'": transfer.Hash,
		fmt.Sprint("/cosmos/tx/v1beta1/txs/block/", transfer.Height):    bob,
		"/cosmos/base/tendermint/v1beta1/validatorsets/latest":          h.base64Key(),
		"/cosmos/base/tendermint/v1beta1/node_info":                     "tcp://" + h.rpcAddr,
		"/cosmos/base/node/v1beta1/status":                              "app_hash",
		"/metrics?format=prometheus":                                    "tx_count",
	} {
		require.Contains(t, h.get(path), want, path)
	}

	status, err := h.rpc.Status(bounded(t))
	require.NoError(t, err)
	require.Equal(t, "flagged", status.NodeInfo.Moniker)
	require.Equal(t, string(status.NodeInfo.ID()), h.cli("comet", "show-node-id"))
	require.Contains(t, h.cli("comet", "show-validator"), h.base64Key())
	require.Equal(t, h.address(), status.ValidatorInfo.Address.String())
	require.Regexp(t, `(?s)^Rowcast: v.*CometBFT: 0\.38`, h.cli("comet", "version"))
	require.Contains(t, h.refusal("start"), "data") // the home is in use
	h.stop()

	require.Contains(t, h.read("trace"), `"operation":"write"`)
	require.NotEmpty(t, h.read("profile"))
	var fromRowcast []string
	for line := range strings.Lines(h.output()) {
		if entry := decode[struct{ Module, Message string }](t, line); entry.Module == "rowcast" {
			fromRowcast = append(fromRowcast, entry.Message)
		}
	}
	require.Subset(t, fromRowcast, []string{"starting", "stopped"})

	h.launch("--log_level", "rowcast:error,*:info")
	h.send("tx", "bank", "send", "alice", h.awaitBob(), "1stake")
	require.Equal(t, "1001", h.balance(bob))
	h.kill()
	require.Contains(t, h.output(), "api-server")
	require.NotContains(t, h.output(), "rowcast")
	h.runTo(transfer.Height + 5)
}

// awaitBob returns his address once the application answers queries, which is after a new block.
func (h sdkHome) awaitBob() string {
	h.t.Helper()
	h.awaitHeight(h.height() + 1)
	return h.account("bob", "acc")
}

func TestSDKServicesNeedNoRPCPort(t *testing.T) {
	t.Parallel()
	h := newSDKHome(t, sdkchain)
	h.launch("--rpc.laddr", "")
	h.awaitByGRPC(2)
	requireClosed(t, h.rpcAddr)
	require.Contains(t, h.get("/cosmos/base/tendermint/v1beta1/blocks/1"), chainID)
	h.stop()

	// Without gRPC the REST server asks the application through the node.
	h.launch("--rpc.laddr", "", "--grpc.enable=false")
	h.awaitOutput("committed") // until then the application answers no query
	require.Equal(t, "90000000", h.balance(h.account("alice", "acc")))
	requireClosed(t, h.grpc)
	h.stop()

	h.launch("--grpc-only")
	h.awaitOutput("gRPC only mode")
	h.awaitOutput("starting gRPC server")
	requireClosed(t, h.rpcAddr)
	h.stop()
}

func TestSDKStartEndsWithTheCause(t *testing.T) {
	t.Parallel()
	h := newSDKHome(t, sdkchain)
	require.Contains(t, h.refusal(h.startArgs("--engine", "tendermint")...), "want rowcast or cometbft")
	require.Contains(t, h.refusal(h.startArgs("--genesis_hash", "00")...), "SHA-256")
	require.Contains(t, h.refusal(h.startArgs("--p2p.seed_mode")...), "seed_mode")
	for _, addr := range []string{h.rpcAddr, h.grpc, h.rest} {
		taken, err := net.Listen("tcp", addr)
		require.NoError(t, err)
		require.Contains(t, h.refusal(h.startArgs()...), "address already in use", addr)
		require.NoError(t, taken.Close())
	}
	h.runTo(1)
}

func TestSDKSettingsComeFromFlagsThenRowcastsFileThenCometBFTs(t *testing.T) {
	t.Parallel()
	h := newSDKHome(t, sdkchain)
	moniker := func(flags ...string) string {
		h.launch(flags...)
		h.height()
		status, err := h.rpc.Status(bounded(t))
		require.NoError(t, err)
		h.stop()
		return status.NodeInfo.Moniker
	}
	require.Equal(t, "node0", moniker())
	h.write("config/rowcast.toml", `moniker = "beside"`)
	require.Equal(t, "beside", moniker())
	require.Equal(t, "node0", moniker("--moniker", "node0"))
}
