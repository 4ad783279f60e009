package node

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestProgramsOwnListenerTakesWhatThePortRefuses(t *testing.T) {
	for _, listen := range []string{"127.0.0.1:0", ""} {
		cfg := newChain(t)
		cfg.RPC.Listen, cfg.RPC.MaxBodyBytes = listen, 1000
		l, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		n, stop := start(t, cfg, WithRPCListener(l))
		own, err := rpchttp.New("http://"+l.Addr().String(), "/websocket")
		must(t, err)

		tx := []byte("large=" + strings.Repeat("x", 2000))
		if listen != "" {
			if _, err := cometClient(t, n).BroadcastTxSync(t.Context(), tx); err == nil {
				t.Error("the port took more than its limit")
			}
		}
		if result, err := own.BroadcastTxCommit(t.Context(), tx); err != nil || result.Height == 0 {
			t.Fatalf("commit: %+v, %v", result, err)
		}
		status, err := own.Status(t.Context())
		must(t, err)
		if got := status.NodeInfo.Other.RPCAddress; !strings.HasSuffix(got, n.RPCAddr()) || strings.HasSuffix(got, l.Addr().String()) {
			t.Errorf("the node says that its RPC is at %s, and the port is %q", got, n.RPCAddr())
		}
		stop()
		if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("after the stop the listener gives %v", err)
		}
	}
}

func TestResetKeepsWhatWasSignedUnlessToldToForget(t *testing.T) {
	cfg := newChain(t)
	wantStored := func(want int64) {
		t.Helper()
		if got, err := StoredHeight(cfg); err != nil || got < want || got > want+min(want, 1) {
			t.Fatalf("the stored height is %d, want %d: %v", got, want, err)
		}
	}
	if wantStored(0); cfg.dir().HasRun() {
		t.Fatal("asking for the height made a store")
	}
	n, stop := start(t, cfg)
	awaitHeight(t, n, 3)
	if err := Reset(cfg, ResetOptions{}); !errors.Is(err, home.ErrInUse) {
		t.Fatalf("a reset of a running node gives %v", err)
	}
	stop()
	wantStored(n.Status().Height)

	must(t, Reset(cfg, ResetOptions{}))
	wantStored(0)
	n, stop = start(t, cfg)
	await.Success(t, "the validator says why it cannot sign", func(context.Context) error {
		if n.Status().NotSigning == "" {
			return errors.New("it gives no reason")
		}
		return nil
	})
	stop()
	wantStored(0)

	must(t, Reset(cfg, ResetOptions{ForgetSignatures: true}))
	if dir := cfg.dir(); home.Exists(dir.SignState()) || home.Exists(dir.Runs()) || !home.Exists(dir.ValidatorKey()) {
		t.Error("the home should have the key, and no trace of its use")
	}
}
