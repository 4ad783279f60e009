package node

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// court is an application that records the misbehaviour it is told of.
type court struct {
	abci.BaseApplication
	contrary bool // it rejects every block

	mu       sync.Mutex
	punished map[int64][]abci.Misbehavior // by the height of the block
}

func (c *court) ProcessProposal(ctx context.Context, req *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if c.contrary {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return c.BaseApplication.ProcessProposal(ctx, req)
}

func (c *court) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.punished[req.Height] = append(c.punished[req.Height], req.Misbehavior...)
	return c.BaseApplication.FinalizeBlock(ctx, req)
}

func (c *court) upTo(height int64) (all []abci.Misbehavior) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for h := range height + 1 {
		all = append(all, c.punished[h]...)
	}
	return all
}

// courtNode is a running node and its application.
type courtNode struct {
	*Node
	app  *court
	stop func()
}

// awaitMisbehavior waits until the application has been told of some.
func (n courtNode) awaitMisbehavior(t *testing.T) {
	t.Helper()
	await.Success(t, "the application is told of misbehaviour", func(context.Context) error {
		if height := n.Status().Height; len(n.app.upTo(height)) == 0 {
			return fmt.Errorf("none in %d blocks", height)
		}
		return nil
	})
}

// courtChain is the homes of equal validators, and the nodes started so far.
type courtChain struct {
	t       *testing.T
	genesis *chain.Genesis
	file    string
	homes   []Config
	keys    []chain.PrivKey
	addrs   []string
}

func newCourtChain(t *testing.T, validators int, params chain.Params) *courtChain {
	c := &courtChain{t: t, file: filepath.Join(t.TempDir(), "genesis.json")}
	c.genesis = &chain.Genesis{Time: time.Now().UTC(), ChainID: "court", InitialHeight: 1, Params: params}
	for range validators {
		cfg := localConfig(t.TempDir())
		key, err := home.At(cfg.Home).EnsureValidatorKey()
		must(t, err)
		c.homes, c.keys = append(c.homes, cfg), append(c.keys, key)
		c.genesis.Validators = append(c.genesis.Validators, chain.GenesisValidator{PubKey: key.PubKey(), Power: 10})
	}
	text, err := json.Marshal(c.genesis)
	must(t, err)
	must(t, os.WriteFile(c.file, text, 0o600))
	return c
}

// start connects the node to all that were started before it.
func (c *courtChain) start(cfg Config, contrary bool) courtNode {
	cfg.P2P.DHT, cfg.P2P.Persistent = false, slices.Clone(c.addrs)
	cfg.Consensus.TimeoutPropose, cfg.Consensus.TimeoutVote = 500*time.Millisecond, 50*time.Millisecond
	_, err := Init(cfg, c.file)
	must(c.t, err)
	n := courtNode{app: &court{contrary: contrary, punished: map[int64][]abci.Misbehavior{}}}
	n.Node, n.stop = start(c.t, cfg, WithApplication(n.app))
	c.addrs = append(c.addrs, n.Addrs()[0])
	return n
}

// doubleVote is evidence against the only validator, at a height whose block n has.
func (c *courtChain) doubleVote(n courtNode, height int64) *chain.Evidence {
	awaitHeight(c.t, n.Node, height)
	head, err := n.store.Head(height)
	must(c.t, err)
	vote := func(id chain.BlockID) *chain.Vote {
		v := &chain.Vote{Type: chain.Precommit, Height: height, BlockID: id, Timestamp: head.Header.Time, ValidatorAddress: c.keys[0].PubKey().Address()}
		v.Signature = c.keys[0].Sign(v.SignBytes(c.genesis.ChainID))
		return v
	}
	return &chain.Evidence{
		VoteA: vote(chain.BlockID{}), VoteB: vote(chaintest.BlockID("other")),
		TotalVotingPower: 10, ValidatorPower: 10, Timestamp: head.Header.Time,
	}
}

func (n courtNode) broadcast(t *testing.T, e *chain.Evidence) error {
	_, err := n.cometClient(t).BroadcastEvidence(t.Context(), comet.Evidence(e))
	return err
}

// startApart has a node prevote at the first height, with one follower for company.
func (c *courtChain) startApart(cfg Config, contrary bool) courtNode {
	others := c.addrs
	c.addrs = nil
	n := c.start(cfg, contrary)
	c.start(localConfig(c.t.TempDir()), false)
	c.addrs = append(c.addrs, others...)
	await.True(c.t, "the node prevotes", func() bool {
		state, err := n.engine.RoundState(c.t.Context())
		return err == nil && slices.ContainsFunc(state.Rounds[0].Prevotes, func(v *chain.Vote) bool { return v != nil })
	})
	return n
}

// Twins fall silent when they meet, so these vote first, as two snapshots of one disk would.
func TestTwinsArePunishedOnceOnEveryNode(t *testing.T) {
	c := newCourtChain(t, 4, chain.DefaultParams())
	state, err := chain.NewState(c.genesis)
	must(t, err)
	culprit := state.Validators.Proposer().Address
	i := slices.IndexFunc(c.keys, func(key chain.PrivKey) bool { return key.PubKey().Address() == culprit })
	twinHome := localConfig(t.TempDir())
	keyFile, err := os.ReadFile(home.At(c.homes[i].Home).ValidatorKey())
	must(t, err)
	must(t, home.Create(home.At(twinHome.Home).ValidatorKey(), keyFile, 0o600))
	must(t, signer.Create(vfs.Default, home.At(twinHome.Home).SignState()))
	twin := c.startApart(twinHome, true)
	nodes := []courtNode{c.startApart(c.homes[i], false)}
	for _, cfg := range slices.Delete(c.homes, i, i+1) {
		nodes = append(nodes, c.start(cfg, false))
	}

	nodes[0].awaitMisbehavior(t)
	twin.stop()
	height := nodes[0].Status().Height + 8 // every validator proposes again
	awaitHeight(t, nodes[0].Node, height)
	nodes = append(nodes, c.start(localConfig(t.TempDir()), false)) // it has to sync past the evidence

	want := nodes[0].app.upTo(height)
	seen := map[int64]bool{}
	for _, m := range want {
		head, err := nodes[0].store.Head(m.Height)
		must(t, err)
		if seen[m.Height] || chain.Address(m.Validator.Address) != culprit || m.Validator.Power != 10 || m.TotalVotingPower != 40 || !m.Time.Equal(head.Header.Time) {
			t.Errorf("wrong or repeated misbehaviour: %v", m)
		}
		seen[m.Height] = true
	}
	for i, n := range nodes {
		awaitHeight(t, n.Node, height)
		if got := n.app.upTo(height); !reflect.DeepEqual(got, want) {
			t.Errorf("node %d was told of %v, and node 0 of %v", i, got, want)
		}
	}
}

func TestEvidenceSentToAFullNodeIsCommittedByAValidatorThatPrunes(t *testing.T) {
	c := newCourtChain(t, 1, chain.DefaultParams())
	validator, full := c.start(c.homes[0], false), c.start(localConfig(t.TempDir()), false)
	e := c.doubleVote(full, 2)
	awaitHeight(t, full.Node, 4)
	must(t, validator.store.Prune(t.Context(), 4))
	if validator.store.Base() <= e.Height() {
		t.Fatal("the validator still has the block")
	}

	must(t, full.broadcast(t, e))
	full.awaitMisbehavior(t)
	must(t, full.broadcast(t, e))
	must(t, validator.broadcast(t, e))
	height := validator.Status().Height + 3
	for _, n := range []courtNode{validator, full} {
		awaitHeight(t, n.Node, height)
		if got := n.app.upTo(height); len(got) != 1 || got[0].Height != 2 {
			t.Errorf("the application was told of %v", got)
		}
	}
}

func TestForgedAndExpiredEvidenceIsRefusedWithTheCause(t *testing.T) {
	for maxAge, want := range map[time.Duration]string{time.Hour: "bad signature", time.Nanosecond: "too old"} {
		params := chain.DefaultParams()
		params.EvidenceMaxAgeBlocks, params.EvidenceMaxAge = 2, maxAge
		c := newCourtChain(t, 1, params)
		n := c.start(c.homes[0], false)
		e := c.doubleVote(n, 1)
		if want == "bad signature" {
			e.VoteB.Signature[0]++
		}
		awaitHeight(t, n.Node, 4)
		expectError(t, n.broadcast(t, e), want)
	}
}
