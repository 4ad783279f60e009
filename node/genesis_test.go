package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/home/audit"
	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/rowset"
)

// journal keeps a node's log.
type journal struct {
	mu     sync.Mutex
	text   strings.Builder
	onLine func(string)
}

func (j *journal) Write(line []byte) (int, error) {
	if j.onLine != nil {
		j.onLine(string(line))
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(line)
}

func (j *journal) option() Option { return WithLogger(slog.New(slog.NewTextHandler(j, nil))) }

func (j *journal) has(text string) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Contains(j.text.String(), text)
}

func (j *journal) expect(t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !j.has(text) {
			t.Errorf("the log has no %q", text)
		}
	}
}

// logOfOpening opens a node and closes it.
func logOfOpening(t *testing.T, cfg Config, options ...Option) *journal {
	t.Helper()
	log := new(journal)
	n, err := New(t.Context(), cfg, append(options, log.option())...)
	must(t, err)
	must(t, n.Close())
	return log
}

// editGenesis changes a home's genesis, and returns what puts the file back.
func editGenesis(t *testing.T, cfg Config, edit func(*chain.Genesis)) (restore func()) {
	t.Helper()
	path := home.At(cfg.Home).Genesis()
	genesis, old, err := home.ReadGenesis(path)
	must(t, err)
	edit(genesis)
	text, err := json.Marshal(genesis)
	must(t, err)
	must(t, os.WriteFile(path, text, 0o600))
	return func() { must(t, os.WriteFile(path, old, 0o600)) }
}

func editFile(t *testing.T, path, old, replacement string) {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	if !bytes.Contains(text, []byte(old)) {
		t.Fatalf("%s has no %q", path, old)
	}
	must(t, os.WriteFile(path, bytes.Replace(text, []byte(old), []byte(replacement), 1), 0o600))
}

const readingGenesis = "checking and hashing the genesis"

func chainWithLargeGenesis(t *testing.T) (Config, json.RawMessage) {
	cfg := newChain(t)
	state := json.RawMessage(`{"accounts":[` + strings.Repeat(`{"name":"somebody","coins":"1000000stake"},`, 40_000) + `"last"]}`)
	editGenesis(t, cfg, func(g *chain.Genesis) { g.AppState = state })
	return cfg, state
}

type keepsState struct {
	abci.BaseApplication
	state []byte
}

func (k *keepsState) InitChain(_ context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	k.state = req.AppStateBytes
	return &abci.ResponseInitChain{}, nil
}

func TestLargeGenesisIsHashedOnceAndStillServedAndWatched(t *testing.T) {
	cfg, state := chainWithLargeGenesis(t)
	path := home.At(cfg.Home).Genesis()
	logOfOpening(t, cfg, WithApplication(new(keepsState))).expect(t, readingGenesis)

	log, app := new(journal), new(keepsState)
	n, stop := start(t, cfg, log.option(), WithApplication(app))
	awaitHeight(t, n, 1)
	served, err := cometClient(t, n).Genesis(t.Context())
	must(t, err)
	stop()
	whole, _, err := home.ReadGenesis(path)
	must(t, err)
	if log.has(readingGenesis) || n.genesis.Hash() != whole.Hash() {
		t.Error("a restart hashed the genesis again, or has the wrong hash")
	}
	if !bytes.Equal(app.state, state) || !bytes.Equal(served.Genesis.AppState, state) {
		t.Errorf("InitChain got %d bytes and the RPC gave %d, want %d", len(app.state), len(served.Genesis.AppState), len(state))
	}

	// Neither the size nor the time of the file shows this change.
	before, err := os.Stat(path)
	must(t, err)
	editFile(t, path, `"last"`, `"lost"`)
	must(t, os.Chtimes(path, before.ModTime(), before.ModTime()))
	_, err = New(t.Context(), cfg, WithApplication(app))
	expectError(t, err, "belongs to the genesis with hash "+whole.Hash().String())

	editFile(t, path, `"lost"`, ` "last"`)
	logOfOpening(t, cfg, WithApplication(app))
}

func TestStartIsInterruptedWhileItHashesTheGenesis(t *testing.T) {
	cfg, _ := chainWithLargeGenesis(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	log := &journal{onLine: func(line string) {
		if strings.Contains(line, readingGenesis) {
			interrupt()
		}
	}}
	n, err := New(ctx, cfg, log.option())
	if err == nil {
		must(t, n.Close())
	}
	if !errors.Is(err, context.Canceled) || home.At(cfg.Home).HasRun() {
		t.Errorf("the start went on, and gave %v", err)
	}
}

func TestJoinerTakesACorrectedGenesisAtOnce(t *testing.T) {
	cfg := newChain(t)
	validator, _ := start(t, cfg)
	height := commit(t, validator, "name=ada")
	for name, mistake := range map[string]func(*chain.Genesis){
		"time":           func(g *chain.Genesis) { g.Time = g.Time.Add(-time.Hour) },
		"chain ID":       func(g *chain.Genesis) { g.ChainID = "wrong" },
		"initial height": func(g *chain.Genesis) { g.InitialHeight = 50 },
	} {
		t.Run(name, func(t *testing.T) {
			joiner := joinerOf(t, cfg, validator)
			correct := editGenesis(t, joiner, mistake)
			logOfOpening(t, joiner)
			correct()
			report, err := audit.Home(t.Context(), home.At(joiner.Home), audit.Options{})
			must(t, errors.Join(err, report.Store, report.Log, report.SignState))
			n, _ := start(t, joiner)
			awaitHeight(t, n, height)
		})
	}
}

func TestValidatorThatVotedUnderAWrongGenesisGoesOnWithoutSigningTwice(t *testing.T) {
	a, b := newChain(t), localConfig(t.TempDir())
	key, err := home.At(b.Home).EnsureValidatorKey()
	must(t, err)
	editGenesis(t, a, func(g *chain.Genesis) {
		g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: key.PubKey(), Power: 9})
	})
	_, err = Init(b, home.At(a.Home).Genesis())
	must(t, err)
	for _, cfg := range []*Config{&a, &b} {
		cfg.Consensus.TimeoutPropose, cfg.Consensus.TimeoutVote = 200*time.Millisecond, 50*time.Millisecond
	}

	correct := editGenesis(t, a, func(g *chain.Genesis) { g.Params.Format, g.Params.MaxGas = rowset.Plain, 7 })
	n, stop := start(t, a)
	_, stopFollower := start(t, joinerOf(t, a, n)) // a key waits for some peer's word on the height
	await.Success(t, "it has prevoted", func(ctx context.Context) error {
		rs, err := n.engine.RoundState(ctx)
		if err == nil && (len(rs.Rounds) == 0 || rs.Rounds[0].Prevotes[0] == nil) {
			return errors.New("it has not")
		}
		return err
	})
	stop()
	stopFollower()
	correct()

	log := new(journal)
	n, _ = start(t, a, log.option())
	b.P2P.Bootstrap = n.Addrs()
	start(t, b)
	awaitHeight(t, n, 2)
	log.expect(t, "the genesis has changed")
	decided, err := n.store.Commit(1)
	must(t, err)
	if decided.Round == 0 {
		t.Error("the key voted for a second block in the round that it had used")
	}
}

func TestIgnoredKeysOfEveryFileAreNamed(t *testing.T) {
	cfg := newChain(t)
	dir := home.At(cfg.Home)
	if logOfOpening(t, cfg).has("ignor") {
		t.Error("a new home has something to ignore")
	}
	editFile(t, dir.Genesis(), `"initial_height"`, `"initialHeight"`)
	editFile(t, dir.Genesis(), `"abci"`, `"feature"`)
	editFile(t, dir.Genesis(), `"max_gas"`, `"max_gaz"`)
	editFile(t, dir.Genesis(), `"name"`, `"moniker"`)
	editFile(t, dir.Genesis(), `"type"`, `"curve": 1, "type"`)
	editFile(t, dir.Genesis(), `"blobs"`, `"blobs": false, "blobs"`)
	editFile(t, dir.Genesis(), `"power"`, `"power": 1, "power"`)
	editFile(t, dir.NodeKey(), `"type"`, `"kind": 1, "type"`)
	editFile(t, dir.ValidatorKey(), `"address"`, `"last_height"`)
	editFile(t, dir.Config(), "[p2p]", "[statesync]\n[p2p]")
	loaded, err := LoadConfig(cfg.Home)
	must(t, err)
	loaded.P2P, loaded.RPC = cfg.P2P, cfg.RPC
	logOfOpening(t, loaded).expect(t,
		"genesis.json key=initialHeight", "key=consensus_params.feature.vote_extensions_enable_height", "abci.vote_extensions_enable_height",
		"key=consensus_params.block.max_gaz", "key=validators[0].moniker", "key=validators[0].pub_key.curve",
		`key="blobs (all but the last)"`, `key="validators[0].power (all but the last)"`,
		"node_key.json key=priv_key.kind", "priv_validator_key.json key=last_height", "config.toml key=statesync")
}

func TestTransactionsFitASmallBlockWithManyValidators(t *testing.T) {
	cfg := newChain(t)
	editGenesis(t, cfg, func(g *chain.Genesis) {
		g.Params.MaxBytes, g.Params.EvidenceMaxBytes, g.Validators[0].Power = 200_000, 50_000, 1e9
		for range 98 {
			g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: chain.GeneratePrivKey().PubKey(), Power: 1})
		}
	})
	n, _ := start(t, cfg)
	commit(t, n, "large="+strings.Repeat("x", 180_000))
}

// shrinking leaves blocks no room from height 3.
type shrinking struct{ abci.BaseApplication }

func (shrinking) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	resp := new(abci.ResponseFinalizeBlock)
	if req.Height == 2 {
		resp.ConsensusParamUpdates = &cmtproto.ConsensusParams{
			Block:    &cmtproto.BlockParams{MaxBytes: 700, MaxGas: -1},
			Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: 1, MaxAgeDuration: time.Hour},
		}
	}
	return resp, nil
}

func TestBlockSizeThatLeavesNoRoomIsNamed(t *testing.T) {
	const warning = "block.max_bytes leaves"
	cfg, log := newChain(t), new(journal)
	n, stop := start(t, cfg, log.option(), WithApplication(shrinking{}))
	awaitHeight(t, n, 5)
	stop()
	if count := strings.Count(log.text.String(), warning); count != 1 {
		t.Errorf("a change of parameters gave %d warnings", count)
	}

	cfg = newChain(t)
	editGenesis(t, cfg, func(g *chain.Genesis) { g.Params.MaxBytes, g.Params.EvidenceMaxBytes = 700, 0 })
	logOfOpening(t, cfg).expect(t, warning)
}

func TestStartSaysWhenTheKeyIsNoValidators(t *testing.T) {
	const warning = "is not a validator's"
	cfg, follower := newChain(t), localConfig(t.TempDir())
	_, err := Init(follower, home.At(cfg.Home).Genesis())
	must(t, err)
	key, err := home.ReadKey(home.At(follower.Home).ValidatorKey())
	must(t, err)
	logOfOpening(t, follower).expect(t, warning, fmt.Sprint(key.PubKey().Address()))
	if logOfOpening(t, cfg).has(warning) {
		t.Error("the validator was warned too")
	}
}

// extendsNever holds back its node's precommit.
type extendsNever struct{ abci.BaseApplication }

func (*extendsNever) ExtendVote(ctx context.Context, _ *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestAnotherGenesisCannotEraseABlockThatTheKeyIsLockedOn(t *testing.T) {
	a, b := newChain(t), localConfig(t.TempDir())
	key, err := home.At(b.Home).EnsureValidatorKey()
	must(t, err)
	editGenesis(t, a, func(g *chain.Genesis) {
		g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: key.PubKey(), Power: 9})
		g.Params.VoteExtensionsEnableHeight = 1
	})
	_, err = Init(b, home.At(a.Home).Genesis())
	must(t, err)
	n, stopA := start(t, a, WithApplication(new(abci.BaseApplication)))
	b.P2P.Bootstrap = n.Addrs()
	_, stopB := start(t, b, WithApplication(new(extendsNever)))
	await.True(t, "it precommits a block", func() bool {
		rs, err := n.engine.RoundState(t.Context())
		return err == nil && rs.LockedRound >= 0 && rs.Rounds[rs.LockedRound].Precommits[0] != nil
	})
	stopA()
	stopB()

	restore := editGenesis(t, a, func(g *chain.Genesis) { g.Params.MaxGas = 7 })
	n, err = New(t.Context(), a, WithApplication(new(abci.BaseApplication)))
	if err == nil {
		must(t, n.Close())
	}
	expectError(t, err, "has precommitted a block of the old one")
	restore()
	n, _ = start(t, a, WithApplication(new(abci.BaseApplication)))
	b.P2P.Bootstrap = n.Addrs()
	start(t, b, WithApplication(new(abci.BaseApplication)))
	awaitHeight(t, n, 2)
}
