package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	lightdb "github.com/cometbft/cometbft/light/store/db"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/cometbft/cometbft/types"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/audit"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/forge"
	"github.com/rowcast/rowcast/protocols"
)

func (n courtNode) cometClient(t *testing.T) *rpchttp.HTTP {
	transport := new(http.Transport)
	t.Cleanup(transport.CloseIdleConnections)
	rpc, err := rpchttp.NewWithClient("http://"+n.RPCAddr(), "/websocket", &http.Client{Transport: transport})
	must(t, err)
	return rpc
}

// source is a node as CometBFT's light client sees it, but for one forged block, if any.
type source struct {
	provider.Provider
	forged   *types.LightBlock
	reported *types.LightClientAttackEvidence
}

func (s *source) LightBlock(ctx context.Context, height int64) (*types.LightBlock, error) {
	if s.forged != nil && height == s.forged.Height {
		return s.forged, nil
	}
	return s.Provider.LightBlock(ctx, height)
}

func (s *source) ReportEvidence(_ context.Context, e types.Evidence) error {
	s.reported = e.(*types.LightClientAttackEvidence)
	return nil
}

// detect shows CometBFT's light client the forged block, and returns its evidence
// against the forger and, if it makes any, against the honest node.
func detect(t *testing.T, honest provider.Provider, forged *types.LightBlock) (guilty, innocent *types.LightClientAttackEvidence) {
	t.Helper()
	root, err := honest.LightBlock(t.Context(), 1)
	must(t, err)
	primary, witness := &source{Provider: honest, forged: forged}, &source{Provider: honest}
	client, err := light.NewClient(t.Context(), root.ChainID, light.TrustOptions{Period: time.Hour, Height: 1, Hash: root.Hash()},
		primary, []provider.Provider{witness}, lightdb.New(dbm.NewMemDB(), root.ChainID))
	must(t, err)
	if _, err := client.VerifyLightBlockAtHeight(t.Context(), forged.Height, time.Now()); !errors.Is(err, light.ErrLightClientAttack) {
		t.Fatalf("the light client says %v", err)
	}
	return witness.reported, primary.reported
}

func guardedParams() chain.Params {
	params := chain.DefaultParams()
	params.EvidenceMaxAge++
	return params
}

func TestEvidenceFromCometBFTsLightClientIsCommittedWithItsCulprits(t *testing.T) {
	c := newCourtChain(t, 4, guardedParams())
	var nodes []courtNode
	for _, cfg := range slices.Concat(c.homes, []Config{localConfig(t.TempDir())}) {
		cfg.Consensus.BlockInterval = 100 * time.Millisecond
		nodes = append(nodes, c.start(cfg, false))
	}
	full := nodes[4] // so that only gossip can bring the evidence to a proposer
	awaitHeight(t, full.Node, 7)
	rpc := full.cometClient(t)
	honest := lighthttp.NewWithClient(c.genesis.ChainID, rpc)
	genuine := func(height int64) *types.LightBlock {
		b, err := honest.LightBlock(t.Context(), height)
		must(t, err)
		return b
	}
	forward := forge.Lunatic(genuine(6), c.keys[2:]...)
	forward.Height = 1_000_000

	var want []abci.Misbehavior
	for _, attack := range []struct {
		name        string
		forged      *types.LightBlock
		least, most int // culprits
	}{
		{"lunatic", forge.Lunatic(genuine(3), c.keys[:2]...), 2, 2},
		{"equivocation", forge.Rival(genuine(4), genuine(4).Commit.Round, c.keys[1:]...), 2, 3},
		{"amnesia", forge.Rival(genuine(5), genuine(5).Commit.Round+1, c.keys[1:]...), 0, 0},
		{"forward lunatic", forge.Sign(forward, c.keys[2:]...), 2, 2},
	} {
		evidence, slander := detect(t, honest, attack.forged)
		if named := len(evidence.ByzantineValidators); named < attack.least || named > attack.most {
			t.Fatalf("%s: CometBFT names %d culprits", attack.name, named)
		}
		if slander != nil {
			expectError(t, honest.ReportEvidence(t.Context(), slander), "this chain's own")
		}
		signer := slices.IndexFunc(attack.forged.Commit.Signatures, func(s types.CommitSig) bool { return len(s.Signature) > 0 })
		signature := evidence.ConflictingBlock.Commit.Signatures[signer].Signature
		signature[0]++
		expectError(t, honest.ReportEvidence(t.Context(), evidence), "bad signature")
		signature[0]--

		from := full.Status().Height
		for range 2 {
			result, err := rpc.BroadcastEvidence(t.Context(), evidence)
			if must(t, err); !bytes.Equal(result.Hash, evidence.Hash()) {
				t.Errorf("%s: the answer has hash %X, want %X", attack.name, result.Hash, evidence.Hash())
			}
			wantCommitted(t, rpc, from, evidence)
		}
		want = append(want, evidence.ABCI()...)
	}

	// One node replays the chain for an application that has lost it, and one has to sync it.
	nodes[0].stop()
	report, err := audit.Home(t.Context(), home.At(c.homes[0].Home), audit.Options{})
	must(t, errors.Join(err, report.Err()))
	c.addrs = c.addrs[1:]
	nodes[0] = c.start(c.homes[0], false)
	height := full.Status().Height + 4 // every validator proposes again
	for i, n := range append(nodes, c.start(localConfig(t.TempDir()), false)) {
		awaitHeight(t, n.Node, height)
		if got := n.app.upTo(height); !reflect.DeepEqual(got, want) {
			t.Errorf("node %d was told of %v, want %v", i, got, want)
		}
	}
}

// wantCommitted waits for a block above from to have evidence, which must be just this.
func wantCommitted(t *testing.T, rpc *rpchttp.HTTP, from int64, evidence types.Evidence) {
	t.Helper()
	var block *types.Block
	await.Success(t, "a block has the evidence", func(ctx context.Context) error {
		for ; block == nil || len(block.Evidence.Evidence) == 0; from++ {
			result, err := rpc.Block(ctx, new(from+1))
			if err != nil {
				return err
			}
			block = result.Block
		}
		return nil
	})
	got, gotErr := cmtjson.Marshal(block.Evidence.Evidence)
	want, wantErr := cmtjson.Marshal(types.EvidenceList{evidence})
	if must(t, errors.Join(gotErr, wantErr)); !bytes.Equal(got, want) || !bytes.Equal(block.EvidenceHash, types.EvidenceList{evidence}.Hash()) {
		t.Errorf("block %d has EvidenceHash %X and\n%s\nwant\n%s", block.Height, block.EvidenceHash, got, want)
	}
}

func TestLightNodeHasAForgerPunishedByAValidatorThatPrunes(t *testing.T) {
	c := newCourtChain(t, 1, guardedParams())
	c.homes[0].Consensus.BlockInterval = 100 * time.Millisecond
	validator := c.start(c.homes[0], false)
	forger, err := host.New(host.Config{ChainID: c.genesis.ChainID, DisableDHT: true, Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}})
	must(t, err)
	defer forger.Close()
	topic, err := forger.JoinToPublish(protocols.HeadersTopic)
	must(t, err)

	cfg := localConfig(t.TempDir())
	cfg.P2P.DHT, cfg.P2P.Persistent = false, []string{c.addrs[0], fmt.Sprint(forger.Libp2p().Addrs()[0], "/p2p/", forger.ID())}
	ctx, cancel := context.WithTimeout(t.Context(), await.Patience)
	defer cancel()
	var published bool
	err = RunLight(ctx, cfg, LightOptions{GenesisFile: c.file, OnReport: func(r LightReport) error {
		if published || r.Height < 4 || len(topic.Peers()) == 0 {
			return nil
		}
		published = true
		head, err := validator.store.Head(2)
		if err != nil {
			return err
		}
		head.Header.AppHash = []byte("stolen")
		vote := &chain.Vote{Type: chain.Precommit, Height: 2, BlockID: head.ID(), Timestamp: head.Header.Time}
		message, err := protocols.SignedHeader{Header: &head.Header, Commit: &chain.Commit{Height: 2, BlockID: vote.BlockID, Signatures: []chain.CommitSig{{
			Flag: chain.SigCommit, ValidatorAddress: c.keys[0].PubKey().Address(), Timestamp: vote.Timestamp, Signature: c.keys[0].Sign(vote.SignBytes(c.genesis.ChainID)),
		}}}}.Encode()
		return errors.Join(err, validator.store.Prune(ctx, 4), topic.Publish(ctx, message))
	}})
	expectError(t, err, "the chain has forked")

	validator.awaitMisbehavior(t)
	got := validator.app.upTo(validator.Status().Height)
	if len(got) != 1 || got[0].Type != abci.MisbehaviorType_LIGHT_CLIENT_ATTACK || got[0].Height != 1 || validator.store.Base() <= 2 {
		t.Errorf("the application was told of %v, and the lowest block is %d", got, validator.store.Base())
	}
}
