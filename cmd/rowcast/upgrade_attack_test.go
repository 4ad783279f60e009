package main

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/forge"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// governed is an application whose chain turns on attacks in the block with the transaction "attacks=on".
type governed struct {
	abci.Application
	culprits atomic.Int64
}

func (g *governed) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	g.culprits.Add(int64(len(req.Misbehavior)))
	resp, err := g.Application.FinalizeBlock(ctx, req)
	for _, tx := range req.Txs {
		if err == nil && string(tx) == "attacks=on" {
			resp.ConsensusParamUpdates = &cmtproto.ConsensusParams{
				Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: 100_000, MaxAgeDuration: 48*time.Hour + 1, MaxBytes: 1 << 20},
			}
		}
	}
	return resp, err
}

// turnOnAttacks has three validators upgraded in time, and one that is late for the switch.
func turnOnAttacks(t *testing.T, release string) {
	nodes := proctest.NetworkOf(t, release, 4)
	genesis, _, err := home.ReadGenesis(home.At(nodes[0].Home).Genesis())
	must(t, err)
	apps, keys := make([]*governed, len(nodes)), make([]chain.PrivKey, len(nodes))
	for i, n := range nodes {
		addr := appAddress(t, "tcp")
		apps[i], n.Env = &governed{Application: kvstoreInMemory(t)}, append(n.Env, "ROWCAST_APP="+addr)
		serveApp(t, addr, apps[i])
		keys[i], err = home.ReadKey(home.At(n.Home).ValidatorKey())
		must(t, err)
		n.Start()
	}
	current, late := nodes[:3], nodes[3]
	for _, n := range current {
		n.AwaitHeight(3)
		n.Stop(syscall.SIGTERM)
		n.Program = proctest.Current
		n.Start()
	}
	provider, err := lighthttp.New(genesis.ChainID, "http://"+nodes[0].RPCAddr())
	must(t, err)
	attack := func(height int64) *types.LightClientAttackEvidence {
		nodes[0].AwaitHeight(height + 1)
		common, err := provider.LightBlock(t.Context(), height-1)
		must(t, err)
		trusted, err := provider.LightBlock(t.Context(), height)
		must(t, err)
		return forge.Evidence(forge.Lunatic(trusted, keys[:2]...), trusted, common)
	}
	wantRefused := func(e types.Evidence, want string) {
		t.Helper()
		firstMatch(t, "("+want+")", fmt.Sprint(provider.ReportEvidence(t.Context(), e)))
	}
	advance := func(nodes []*proctest.Node) int64 {
		height := highest(nodes) + 8 // every validator proposes
		for _, n := range nodes {
			n.AwaitHeight(height)
		}
		return height
	}

	wantRefused(attack(2), "evidence.max_age_duration to 172800000000001 ns")
	advance(nodes)
	send(t, nodes[0], []byte("attacks=on"))
	awaitKey(late, "attacks")
	nodes[0].AwaitOutput("peers run a release that cannot read evidence of attacks", 1)
	height := advance(nodes) - 2
	for _, n := range nodes {
		if line := regexp.MustCompile(".*banning peer.*").FindString(n.Output()); line != "" {
			t.Errorf("before any attack, %s logged: %s", n.Name, line)
		}
	}

	wantRefused(attack(2), "at height 2")
	must(t, provider.ReportEvidence(t.Context(), attack(height)))
	late.AwaitOutput("banning peer", 1)
	advance(current)
	if told := apps[3].culprits.Load(); told != 0 {
		t.Errorf("the last release told of %d culprits", told)
	}

	// It stored the switch without knowing it, so an upgrade is all that it needs.
	late.Stop(syscall.SIGTERM)
	late.Program = proctest.Current
	late.Start()
	late.AwaitHeight(0)
	advance(nodes)
	for i, n := range nodes {
		if told := apps[i].culprits.Load(); told != 2 {
			t.Errorf("%s told of %d culprits, want 2", n.Name, told)
		}
	}
	for _, n := range nodes {
		n.Stop(syscall.SIGTERM)
		proctest.Start(t, nil, "verify", "--home", n.Home).Succeed()
	}
	// A start would refuse the sign state before it came to the store.
	output, _ := exec.CommandContext(t.Context(), release, "rollback", "--home", late.Home).CombinedOutput()
	firstMatch(t, "(datastore .* format version 2, and this release reads only up to 1)", string(output))
}
