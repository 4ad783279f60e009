package node

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// cometHome is a home whose every file is written by CometBFT's own code.
type cometHome struct {
	*cmtconfig.Config
	t         *testing.T
	id        p2p.ID
	validator types.GenesisValidator
}

// newCometHome differs from `cometbft init` in its ports and its pace, and has no genesis yet.
func newCometHome(t *testing.T, edits ...func(*cmtconfig.Config)) *cometHome {
	t.Helper()
	h := &cometHome{Config: cmtconfig.DefaultConfig().SetRoot(t.TempDir()), t: t}
	port, release, err := proctest.ReservePorts(1)
	must(t, err)
	t.Cleanup(release)
	h.ProxyApp, h.P2P.ListenAddress, h.RPC.ListenAddress = "kvstore", fmt.Sprint("tcp://127.0.0.1:", port), "tcp://127.0.0.1:0"
	h.Consensus.TimeoutCommit = 20 * time.Millisecond
	for _, edit := range edits {
		edit(h.Config)
	}
	cmtconfig.EnsureRoot(h.RootDir)
	for _, file := range []string{h.GenesisFile(), h.NodeKeyFile(), h.PrivValidatorKeyFile(), h.PrivValidatorStateFile()} {
		must(t, os.MkdirAll(filepath.Dir(file), 0o700))
	}
	nodeKey, err := p2p.LoadOrGenNodeKey(h.NodeKeyFile())
	must(t, err)
	key := privval.LoadOrGenFilePV(h.PrivValidatorKeyFile(), h.PrivValidatorStateFile()).Key
	h.id, h.validator = nodeKey.ID(), types.GenesisValidator{PubKey: key.PubKey, Power: 1}
	return h
}

// newCometChain returns the home of a chain's only validator.
func newCometChain(t *testing.T, edits ...func(*cmtconfig.Config)) *cometHome {
	t.Helper()
	h := newCometHome(t, edits...)
	writeCometGenesis(t, 1, h)
	return h
}

// writeCometGenesis gives all the homes one genesis, of which the first few are the validators.
func writeCometGenesis(t *testing.T, validators int, homes ...*cometHome) {
	genesis := types.GenesisDoc{ChainID: "by-comet"}
	for _, h := range homes[:validators] {
		genesis.Validators = append(genesis.Validators, h.validator)
	}
	must(t, genesis.ValidateAndComplete())
	for _, h := range homes {
		must(t, genesis.SaveAs(h.GenesisFile()))
	}
}

func (h *cometHome) address() string { return p2p.IDAddressString(h.id, h.P2P.ListenAddress) }

func (h *cometHome) file() string { return home.At(h.RootDir).Config() }

// load writes the settings as they are now, and reads them as Rowcast does.
func (h *cometHome) load() Config {
	h.t.Helper()
	cmtconfig.WriteConfigFile(h.file(), h.Config)
	return h.reload()
}

func (h *cometHome) reload() Config {
	h.t.Helper()
	cfg, err := LoadConfig(h.RootDir)
	must(h.t, err)
	return cfg
}

// edit changes the text of the file, for what CometBFT would not write.
func (h *cometHome) edit(old, replacement string) {
	h.t.Helper()
	text, err := os.ReadFile(h.file())
	must(h.t, err)
	if !bytes.Contains(text, []byte(old)) {
		h.t.Fatalf("the file has no %q", old)
	}
	must(h.t, os.WriteFile(h.file(), bytes.Replace(text, []byte(old), []byte(replacement), 1), 0o600))
}

func (h *cometHome) writeOwn(text string) {
	must(h.t, os.WriteFile(home.At(h.RootDir).OwnConfig(), []byte(text), 0o600))
}

// tryNew returns why a node cannot be made.
func tryNew(t *testing.T, cfg Config, options ...Option) error {
	n, err := New(t.Context(), cfg, options...)
	if err != nil {
		return err
	}
	return n.Close()
}

// expectSettings takes lines of "key = value", with the value as TOML on one line.
func expectSettings(t *testing.T, cfg Config, want string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(want)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " = ")
		if got := strings.NewReplacer("[\n  ", "[", ",\n]", "]", ",\n  ", ", ").Replace(cfg.table().Text(key)); got != value {
			t.Errorf("%s is %s, want %s", key, got, value)
		}
	}
}

// transcript is a log that a test can read while the node writes it.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) option() Option { return WithLogger(slog.New(slog.NewTextHandler(l, nil))) }

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *transcript) has(text string) bool { return strings.Contains(l.String(), text) }
