package interop

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/privval"
	"github.com/stretchr/testify/require"
)

// sdkHome is the one home of a Cosmos SDK program that has its engine in process.
type sdkHome struct{ *sdkNode }

// newSDKHome makes a chain of one validator, as docs/cosmos-sdk.md does.
func newSDKHome(t *testing.T, chain program) sdkHome {
	h := sdkHome{newSDKGenesis(t, chain)}
	h.home = h.appHome
	h.key = privval.LoadFilePVEmptyState(keyFile(h.home), "").Key.PrivKey
	h.edit("config/config.toml",
		`laddr = "tcp://0.0.0.0:26656"`, fmt.Sprintf(`laddr = "tcp://%s"`, loopback(freePort(t))),
		`pprof_laddr = "localhost:6060"`, `pprof_laddr = ""`,
		`timeout_commit = "5s"`, `timeout_commit = "100ms"`)
	return h
}

func (s *sdkNode) path(name string) string { return filepath.Join(s.appHome, name) }

func (s *sdkNode) read(name string) string {
	s.t.Helper()
	text, err := os.ReadFile(s.path(name))
	require.NoError(s.t, err)
	return string(text)
}

func (s *sdkNode) write(name, text string) {
	s.t.Helper()
	require.NoError(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
}

// edit takes pairs of old and new text.
func (s *sdkNode) edit(name string, pairs ...string) {
	s.t.Helper()
	s.write(name, strings.NewReplacer(pairs...).Replace(s.read(name)))
}

func (h sdkHome) startArgs(flags ...string) []string {
	return append([]string{"start", "--home", h.home, "--grpc.address", h.grpc, "--api.enable"}, flags...)
}

// launch does not wait for the node.
func (h sdkHome) launch(flags ...string) {
	h.t.Helper()
	h.app = start(h.t, h.appEnv(), h.chain(h.t), h.startArgs(flags...)...)
	h.process = h.app
}

// runTo starts the node, and stops it at that height or a later one, which it returns.
func (h sdkHome) runTo(height int64, flags ...string) int64 {
	h.t.Helper()
	h.launch(flags...)
	reached := h.awaitHeight(height)
	h.stop()
	return reached
}

func (h sdkHome) stop() {
	h.t.Helper()
	require.Zero(h.t, h.interrupt())
}

// refusal is what a command says as it fails.
func (h sdkHome) refusal(args ...string) string {
	h.t.Helper()
	ctx := bounded(h.t)
	_, err := try(ctx, h.appEnv(), h.chain(h.t), append(args, "--home", h.home)...)
	require.Error(h.t, err, args)
	require.NoError(h.t, context.Cause(ctx), "%v ran on: %v", args, err)
	return err.Error()
}

// engine tells them apart by a route that only Rowcast has.
func (h sdkHome) engine() string {
	h.t.Helper()
	h.height()
	resp, err := http.Get(h.url() + "/tx_limits")
	require.NoError(h.t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return "cometbft"
	}
	return "rowcast"
}
