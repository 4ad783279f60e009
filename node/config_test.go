package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/internal/home"
)

const (
	someID   = "12D3KooWNkT7apFPXFu96ZgNNA3eVoCabCAdT3WD9dSqZLhuQxWw"
	somePeer = "/ip4/127.0.0.1/tcp/1/p2p/" + someID
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

func decode(cfg *Config, text []byte) error {
	_, err := cfg.table().Decode(text)
	return err
}

func peerID(cfg Config) (peer.ID, error) {
	network, err := cfg.P2P.internal(home.At(cfg.Home))
	if err != nil {
		return "", err
	}
	return peer.IDFromPrivateKey(network.Key)
}

// unusualConfig has no setting at its default but persistent_only, which nat rules out.
func unusualConfig(dir string) Config {
	return Config{
		Home: dir, Moniker: "Zoë \"\\\a\n#", App: "noop", LogFormat: "json", LogLevel: slog.LevelWarn,
		P2P: P2PConfig{
			Listen:    []string{"/ip4/127.0.0.1/tcp/1", "/ip6/::1/tcp/2"},
			Bootstrap: []string{somePeer}, Persistent: []string{somePeer, somePeer}, TargetPeers: 3,
			Announce: []string{"/dns4/node.invalid/tcp/1"}, PrivatePeers: []string{someID}, PSKFile: "config/psk", NAT: true,
		},
		RPC: RPCConfig{
			MaxBodyBytes: 4, MaxConnections: 5, CommitTimeout: 6 * time.Hour, MaxSubscriptionClients: 17,
			MaxSubscriptionsPerClient: 18, MaxLargeResponses: 19, PprofListen: "127.0.0.1:21", CORSOrigins: []string{"https://*.example"},
		},
		Consensus: ConsensusConfig{
			BlockInterval: 7 * time.Microsecond, TimeoutPropose: 8 * time.Second, TimeoutProposeDelta: 9 * time.Second,
			TimeoutVote: 10 * time.Second, TimeoutVoteDelta: 11 * time.Second,
		},
		Signer:    SignerConfig{Listen: "unix://signer.sock", Shared: true},
		Blocksync: BlocksyncConfig{ServeRate: 16 << 20},
		Mempool:   MempoolConfig{MaxTxs: 12, MaxBytes: 14, MaxTxBytes: 13, CacheSize: 15},
		Storage:   StorageConfig{KeepBlocks: 20},
	}
}

func TestEverySettingSurvivesTheFile(t *testing.T) {
	want := unusualConfig(t.TempDir())
	_, err := Init(want, home.At(newChain(t).Home).Genesis())
	must(t, err)
	got, err := LoadConfig(want.Home)
	must(t, err)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v\nwrote %+v", got, want)
	}
}

func TestFileMayLeaveOutKeysAndQuoteNumbers(t *testing.T) {
	got, want := DefaultConfig("h"), DefaultConfig("h")
	must(t, decode(&got, []byte("mempool.max_txs = '7'\n[p2p]\ndht = 'false'\nbootstrap = '"+somePeer+", "+somePeer+"'")))
	want.Mempool.MaxTxs, want.P2P.DHT, want.P2P.Bootstrap = 7, false, []string{somePeer, somePeer}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestTextWithoutQuotesIsTakenAsWritten(t *testing.T) {
	for _, written := range []string{"1.10", "0x1F", "1_000", "1e3", "true", "2030-01-02T03:04:05Z"} {
		cfg := DefaultConfig("h")
		must(t, decode(&cfg, []byte("moniker = "+written+" # a name\n[mempool]\nmax_txs = 1_000")))
		if cfg.Moniker != written || cfg.Mempool.MaxTxs != 1000 {
			t.Errorf("%s became %q, beside %d transactions", written, cfg.Moniker, cfg.Mempool.MaxTxs)
		}
	}
}

func TestMistakeInTheFileIsNamed(t *testing.T) {
	dir := home.At(t.TempDir())
	_, err := Init(DefaultConfig(dir.String()), "")
	must(t, err)
	for _, c := range []struct{ text, want string }{
		{"monicker = 'a'", `unknown key "monicker"; did you mean moniker?`},
		{"[rcp]\nlisten = ''", `unknown key "rcp.listen"; did you mean rpc.listen?`},
		{"[p2p]\nseeds = []", `unknown key "p2p.seeds"`},
		{"[consensus]\ntimeout_commit = '1s'", `unknown key "consensus.timeout_commit"; that is CometBFT's, and here it is consensus.block_interval`},
		{"[rpc]\nladdr = ''", `unknown key "rpc.laddr"; that is CometBFT's, and here it is rpc.listen`},
		{"db_backend = 'goleveldb'", `unknown key "db_backend"; that is CometBFT's, and nothing here corresponds to it`},
		{"block_interval = '1s'", `unknown key "block_interval"; did you mean consensus.block_interval?`},
		{"[p2p.listen]", "p2p.listen: unexpected list or table"},
		{"app = ['noop']", "app: unexpected list or table"},
		{"app = 'counter'", `app: unknown application "counter"`},
		{"app = '127.0.0.1:26658'", `app: bad application address "127.0.0.1:26658", want tcp://HOST:PORT`},
		{"[rpc]\ncors_origins = ['app.example']", `rpc.cors_origins: the CORS origin is "app.example"`},
		{"[storage]\nkeep_block = 5", `unknown key "storage.keep_block"; did you mean storage.keep_blocks?`},
		{"log_level = 'loud'", `log_level: "loud" is not debug, info, warn or error`},
		{"\n\napp =\u00a0'noop'", `line 3, "app =\u00a0'noop'": `},
		{"\n", "it is empty"},
		{"[consensus]\ntimeout_vote = 5", `consensus.timeout_vote: "5" is not a duration with a unit`},
		{"[consensus]\ntimeout_vote = '0s'", "consensus.timeout_vote: 0s is too small"},
		{"[mempool]\nmax_txs = 1.5", `mempool.max_txs: "1.5" is not a whole number`},
		{"[rpc]\nlisten = 'localhost'", `rpc.listen: "localhost" is not a host and port`},
		{"[p2p]\nlisten = ['/ip4/127.0.0.1/tcp/99999']", `p2p.listen: "/ip4/127.0.0.1/tcp/99999" is not a multiaddr`},
		{"[p2p]\nlisten = ['/ip4/127.0.0.1/udp/1']", "p2p.listen: cannot listen on /ip4/127.0.0.1/udp/1"},
		{"[p2p]\npersistent = ['/ip4/127.0.0.1/tcp/1']", "p2p.persistent: multiaddr /ip4/127.0.0.1/tcp/1 has no peer ID"},
		{"[p2p]\nbootstrap = ['/dns4/seed.invalid/tcp/1']", "p2p.bootstrap: multiaddr /dns4/seed.invalid/tcp/1 has no peer ID"},
		{"[p2p]\nannounce = ['/ip4/0.0.0.0/tcp/1']", "p2p.announce: cannot announce /ip4/0.0.0.0/tcp/1"},
		{"[p2p]\nannounce = ['" + somePeer + "']", "p2p.announce: cannot announce " + somePeer},
		{"[p2p]\nprivate_peers = ['" + somePeer + "']", `p2p.private_peers: "` + somePeer + `" is not a peer ID`},
		{"[blocksync]\nserve_rate = 0", "blocksync.serve_rate: 0 is too small"},
		{"proxy_app = 'kvstore'\n[p2p]\npersistent_only = true", "p2p.persistent_only is Rowcast's, and this file is CometBFT's; move the key to " + dir.OwnConfig()},
	} {
		must(t, os.WriteFile(dir.Config(), []byte(c.text), 0o600))
		_, err := LoadConfig(dir.String())
		expectError(t, err, dir.Config()+": "+c.want)
	}
}

func TestVariablesChangeOnlyWhatTheyName(t *testing.T) {
	env := map[string]string{"ROWCAST_APP": "noop", "ROWCAST_P2P_TARGET_PEERS": " 5", "ROWCAST_RPC_LISTEN": ""}
	got, want := DefaultConfig("h"), DefaultConfig("h")
	must(t, got.ApplyEnv(func(name string) string { return env[name] }))
	want.App, want.P2P.TargetPeers = "noop", 5
	expectError(t, got.Set("p2p.target_peers", "0"), "0 is too small")
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestSettingsMadeInCodeAreCheckedToo(t *testing.T) {
	cfg := DefaultConfig(filepath.Join(t.TempDir(), "home"))
	cfg.Mempool.MaxBytes = 1
	_, err := Init(cfg, "")
	expectError(t, err, "mempool.max_bytes is 1")
	cfg.P2P.Listen = []string{"nonsense"}
	_, err = New(t.Context(), cfg)
	expectError(t, err, `p2p.listen: "nonsense" is not a multiaddr`)
	if home.Exists(cfg.Home) {
		t.Error("a refused home was made")
	}
}

func TestAddressesThatReachFurthestComeFirst(t *testing.T) {
	cfg := DefaultConfig(t.TempDir())
	_, err := Init(cfg, "")
	must(t, err)
	id, err := peerID(cfg)
	must(t, err)

	want := []string{"/ip4/10.0.0.1/tcp/1", "/ip4/10.0.0.1/udp/1/quic-v1", "/ip4/127.0.0.1/tcp/1"}
	cfg.P2P.Listen = []string{want[2], "/ip4/127.0.0.1/tcp/0", want[1], want[0]}
	for i := range want {
		want[i] += "/p2p/" + id.String()
	}
	if got, err := Addrs(cfg); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}

	cfg.P2P.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	_, err = Addrs(cfg)
	expectError(t, err, "no fixed port")
}

func TestManualShowsTheDefaultFile(t *testing.T) {
	page, err := os.ReadFile("../docs/configuration.md")
	must(t, err)
	cfg := DefaultConfig("")
	if want := "```toml\n" + string(cfg.table().Encode()) + "```\n"; !strings.Contains(string(page), want) {
		t.Errorf("docs/configuration.md should have:\n%s", want)
	}
}
