package testnet

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
	"github.com/rowcast/rowcast/node"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestNetworkCommitsItsLoad(t *testing.T) {
	network, err := New(t.Context(), Options{Dir: t.TempDir(), BasePort: AnyPort, Configure: func(_ int, cfg *node.Config) error {
		cfg.Consensus.BlockInterval = 50 * time.Millisecond
		return nil
	}})
	must(t, err)
	defer network.Close()
	const rate, txSize, enough = 400, 1000, 200
	load, err := network.NewLoad(rate, txSize)
	must(t, err)

	start := time.Now()
	ctx, stop := context.WithCancel(t.Context())
	var group errgroup.Group
	group.Go(func() error { return network.Run(ctx) })
	group.Go(func() error { return load.Run(ctx) })
	defer func() {
		stop()
		must(t, group.Wait())
	}()

	for i, n := range network.Nodes() {
		await.Success(t, fmt.Sprintf("node%d has every peer and the load", i), func(context.Context) error {
			if s := n.Status(); s.Peers != 3 || s.Txs < enough || s.BlockBytes < enough*txSize {
				return fmt.Errorf("%+v", s)
			}
			return nil
		})
	}
	accepted, refused := load.Counts()
	if most := 1 + int64(rate*time.Since(start).Seconds()); accepted == 0 || accepted > most || refused > 0 {
		t.Errorf("%d accepted and %d refused, want 1 to %d and none", accepted, refused, most)
	}
}

func TestLoadHasExactSizesAndNoRepeats(t *testing.T) {
	for _, size := range []int{minTxSize, minTxSize + 1, 4096} {
		load := Load{txSize: size}
		first, second := string(load.transaction(999)), string(load.transaction(1999))
		if len(first) != size || first == second || !strings.HasPrefix(second, "load999=") {
			t.Errorf("size %d gave %.40q (%d bytes) and %.40q", size, first, len(first), second)
		}
	}
}

func TestOnePortInUseReleasesEveryNode(t *testing.T) {
	base, release, err := proctest.ReservePorts(2)
	must(t, err)
	defer release()
	taken, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", base+portsPerNode))
	must(t, err)
	defer taken.Close()

	o := Options{Dir: t.TempDir(), Validators: 2, BasePort: base}
	if _, err := New(t.Context(), o); err == nil || !strings.Contains(err.Error(), "node1: listen on") {
		t.Fatalf("got %v, want node1's port in use", err)
	}
	must(t, taken.Close())
	network, err := New(t.Context(), o)
	must(t, err)
	must(t, network.Close())
}
