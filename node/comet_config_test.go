package node

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"

	"github.com/rowcast/rowcast/internal/comet/cometconfig"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

var hexA, hexB = strings.Repeat("a", 40), strings.Repeat("b", 40)

// The files in testdata are what CometBFT's WriteConfigFile gives, less the comments.
func TestDefaultsOfEachCometBFTAreTakenWithoutAWord(t *testing.T) {
	for _, version := range []string{"linked", "v0.39", "v0.40"} {
		h := newCometChain(t)
		cmtconfig.WriteConfigFile(h.file(), cmtconfig.DefaultConfig())
		if version != "linked" {
			text, err := os.ReadFile("testdata/cometbft-" + version + ".toml")
			must(t, err)
			must(t, os.WriteFile(h.file(), text, 0o600))
		}
		cfg := h.reload()
		expectSettings(t, cfg, `
			app = "tcp://127.0.0.1:26658"
			stay_up_on_app_failure = true
			p2p.listen = ["/ip4/0.0.0.0/tcp/26656"]
			p2p.dht = true
			p2p.persistent_only = false
			rpc.listen = "127.0.0.1:26657"
			rpc.metrics_listen = ""
			rpc.metrics_namespace = "cometbft"
			consensus.block_interval = "1s"
			storage.index = true`)
		must(t, cfg.refusalOfNode(false))
		must(t, cfg.validate())
		if len(cfg.ignored)+len(cfg.comet.Unheeded()) > 0 {
			t.Errorf("%s: warnings of %v and %v", version, cfg.ignored, cfg.comet.Unheeded())
		}
	}
}

func TestEachKeyOfCometBFTsReachesItsSetting(t *testing.T) {
	h := newCometChain(t)
	h.Moniker, h.ProxyApp, h.ABCI, h.LogLevel, h.LogFormat = "ana", "127.0.0.1:1", "grpc", "p2p:debug,*:error", "json"
	p, r, m, c := h.P2P, h.RPC, h.Mempool, h.Consensus
	p.ListenAddress, p.ExternalAddress, p.MaxNumOutboundPeers = "tcp://[::1]:2", "node.invalid:3", 4
	p.Seeds, p.PersistentPeers = hexA+"@seed.invalid:5, "+somePeer+",", hexA+"@127.0.0.1:6"
	p.UnconditionalPeerIDs, p.PrivatePeerIDs = hexB, hexA+","+hexB
	r.ListenAddress, r.CORSAllowedOrigins, r.MaxOpenConnections, r.PprofListenAddress = "tcp://127.0.0.1:7", []string{"*", "https://a.invalid"}, 0, "localhost:8"
	r.MaxSubscriptionClients, r.MaxSubscriptionsPerClient, r.TimeoutBroadcastTxCommit, r.MaxBodyBytes = 9, 10, 11*time.Second, 12
	m.Size, m.MaxTxBytes, m.MaxTxsBytes, m.CacheSize, m.Recheck, m.Broadcast = 13, 14, 15, 16, false, false
	c.TimeoutPropose, c.TimeoutProposeDelta, c.TimeoutCommit, c.CreateEmptyBlocks = 17*time.Second, 0, 18*time.Second, false
	c.TimeoutPrevote, c.TimeoutPrecommitDelta = 19*time.Second, 20*time.Second
	h.TxIndex.Indexer, h.Instrumentation.Prometheus, h.Instrumentation.Namespace = "null", true, "tendermint"
	cfg := h.load()
	must(t, cfg.refusalOfNode(false))
	expectSettings(t, cfg, `
		moniker = "ana"
		app = "grpc://127.0.0.1:1"
		log_level = "error"
		log_format = "json"
		p2p.listen = ["/ip6/::1/tcp/2"]
		p2p.announce = ["/dns/node.invalid/tcp/3"]
		p2p.target_peers = 4
		p2p.bootstrap = ["`+hexA+`@seed.invalid:5", "`+somePeer+`"]
		p2p.persistent = ["`+hexA+`@127.0.0.1:6", "`+hexB+`"]
		p2p.private_peers = ["`+hexA+`", "`+hexB+`"]
		rpc.listen = "127.0.0.1:7"
		rpc.cors_origins = ["*", "https://a.invalid"]
		rpc.max_connections = 65536
		rpc.pprof = false
		rpc.pprof_listen = "localhost:8"
		rpc.max_subscription_clients = 9
		rpc.max_subscriptions_per_client = 10
		rpc.commit_timeout = "11s"
		rpc.max_body_bytes = 12
		rpc.metrics_listen = ":26660"
		rpc.metrics_namespace = "tendermint"
		mempool.max_txs = 13
		mempool.max_tx_bytes = 14
		mempool.max_bytes = 15
		mempool.cache_size = 16
		mempool.recheck = false
		mempool.broadcast = false
		consensus.timeout_propose = "17s"
		consensus.timeout_propose_delta = "1ms"
		consensus.block_interval = "18s"
		consensus.empty_blocks = false
		consensus.timeout_vote = "19s"
		consensus.timeout_vote_delta = "20s"
		storage.index = false`)

	// A validator behind sentries.
	p.PexReactor, p.MaxNumInboundPeers, c.SkipTimeoutCommit = false, 0, true
	cfg = h.load()
	must(t, cfg.refusalOfNode(false))
	expectSettings(t, cfg, `
		p2p.dht = false
		p2p.bootstrap = []
		p2p.persistent_only = true
		consensus.block_interval = "0s"`)
}

func TestPeersOfCometBFTsOwnLibp2pAreTaken(t *testing.T) {
	h := newCometChain(t)
	text, err := os.ReadFile("testdata/cometbft-v0.40-libp2p.toml")
	must(t, err)
	must(t, os.WriteFile(h.file(), text, 0o600))
	cfg := h.reload()
	first := `"/ip4/192.0.2.1/tcp/1/p2p/` + someID + `", "/ip4/192.0.2.1/udp/1/quic-v1/p2p/` + someID + `"`
	expectSettings(t, cfg, `
		p2p.listen = ["/ip4/0.0.0.0/tcp/26656", "/ip4/0.0.0.0/udp/26656/quic-v1"]
		p2p.persistent = [`+first+`]
		p2p.private_peers = ["`+someID+`"]`)
	if len(cfg.P2P.Bootstrap) != 4 || len(cfg.ignored) > 0 {
		t.Errorf("bootstrap %q, ignoring %v", cfg.P2P.Bootstrap, cfg.ignored)
	}
}

func TestKeyThatCannotBeHonouredIsRefusedByName(t *testing.T) {
	h := newCometChain(t, func(c *cmtconfig.Config) { c.RPC.TLSKeyFile = "key.pem" })
	for _, c := range []struct{ old, replacement, want, lift string }{
		{`filter_peers = false`, `filter_peers = true`, "filter_peers in config.toml: Rowcast does not ask", ""},
		{`grpc_laddr = ""`, `grpc_laddr = "tcp://127.0.0.1:1"`, "rpc.grpc_laddr in config.toml: ", ""},
		{`seed_mode = false`, `seed_mode = true`, "p2p.seed_mode in config.toml: a seed is a command of its own; run `rowcast bootstrap`", ""},
		{`type = "flood"`, `type = "app"`, `mempool.type in config.toml: Rowcast has no "app" mempool`, ""},
		{`double_sign_check_height = 0`, `double_sign_check_height = 10`, "consensus.double_sign_check_height in config.toml: ", ""},
		{`enable = false`, `enable = true`, "statesync.enable in config.toml: Rowcast cannot start from a snapshot", ""},
		{`tls_cert_file = ""`, `tls_cert_file = "a.pem"`, "rpc.tls_cert_file in config.toml: the RPC has no TLS", `rpc.listen = ""`},
		{`"tcp://127.0.0.1:0"`, `"unix://rpc.sock"`, "rpc.laddr in config.toml: the RPC listens on one TCP address", `rpc.listen = "127.0.0.1:0"`},
		{`max_num_inbound_peers = 40`, `max_num_inbound_peers = 0`, "p2p.max_num_inbound_peers in config.toml: ", "p2p.persistent_only = false"},
		{`blocks_interval = "0s"`, `blocks_interval = "1m"`, "consensus.create_empty_blocks_interval in config.toml: ", "consensus.empty_blocks = true"},
		{`indexer = "kv"`, `indexer = "psql"`, `tx_index.indexer in config.toml: Rowcast has no "psql" indexer`, "storage.index = true"},
		{`proxy_app = "kvstore"`, `proxy_app = "e2e"`, `proxy_app in config.toml: unknown application "e2e"`, `app = "kvstore"`},

		{`timeout_precommit = "1s"`, `timeout_precommit = 1000`, `consensus.timeout_precommit in config.toml: "1000" is not a duration`, ""},
		{`pex = true`, `pex = "yes"`, `p2p.pex in config.toml: "yes" is not true or false`, ""},
		{`size = 5000`, `size = 0`, "mempool.size in config.toml: 0 is too small", "mempool.max_txs = 1"},
		{`seeds = ""`, `seeds = "abc@127.0.0.1:1"`, `p2p.seeds in config.toml: peer address "abc@127.0.0.1:1": "abc" is not a peer ID`, ""},
		{`persistent_peers = ""`, `persistent_peers = "` + hexA + `"`, "p2p.persistent_peers in config.toml: ", ""},
		{`unconditional_peer_ids = ""`, `unconditional_peer_ids = "abc"`, "p2p.unconditional_peer_ids in config.toml: ", ""},
		{`external_address = ""`, `external_address = "192.0.2.1"`, `p2p.external_address in config.toml: "192.0.2.1" is not a host and port`, ""},
		{`max_txs_bytes = 1073741824`, `max_txs_bytes = 5`, "mempool.max_txs_bytes in config.toml is 5, want at least mempool.max_tx_bytes in config.toml", ""},
	} {
		h.load()
		h.edit(c.old, c.replacement)
		expectError(t, tryNew(t, h.reload()), c.want)
		if c.lift != "" {
			h.writeOwn(c.lift)
			cfg := h.reload()
			must(t, cfg.refusalOfNode(false))
			must(t, os.Remove(cfg.dir().OwnConfig()))
		}
	}
}

func TestRefusalStopsOnlyThoseWhoNeedTheKey(t *testing.T) {
	h := newCometChain(t)
	h.ProxyApp, h.P2P.SeedMode = "e2e", true
	seed, err := NewSeed(h.load(), SeedOptions{})
	must(t, err)
	must(t, seed.Close())

	h.P2P.SeedMode = false
	cfg := h.load()
	must(t, tryNew(t, cfg, WithApplication(new(counter))))
	byFlag, byCode := cfg, cfg
	must(t, byFlag.Set("app", "kvstore"))
	must(t, byFlag.refusalOfNode(false))
	byCode.App = "noop"
	must(t, byCode.refusalOfNode(false))
	expectError(t, cfg.refusalOfNode(false), "proxy_app")

	h.P2P.ListenAddress = "tcp://node.invalid:1"
	_, err = NewSeed(h.load(), SeedOptions{})
	expectError(t, err, "p2p.laddr in config.toml: cannot listen on the name")
	_, err = Addrs(h.load())
	expectError(t, err, "p2p.laddr in config.toml")
}

func TestEachSourceBeatsTheLastAndIsNamed(t *testing.T) {
	h := newCometChain(t)
	h.Moniker, h.Mempool.Size, h.Mempool.CacheSize, h.Mempool.MaxTxBytes, h.P2P.SeedMode = "file", 1, 1, 1, true
	h.writeOwn("moniker = 'own'\n[mempool]\nmax_txs = 2\ncache_size = 2\nrecheck = false\nbroadcast = false")
	cfg := h.load()
	must(t, cfg.ApplyEnv(func(name string) string {
		return map[string]string{"ROWCAST_MEMPOOL_MAX_TXS": "3", "ROWCAST_MEMPOOL_CACHE_SIZE": "3"}[name]
	}))
	h.Mempool.CacheSize, h.P2P.SeedMode, h.NodeKey = 4, false, "elsewhere.json"
	must(t, cfg.ApplyComet(h.Config, "mempool.broadcast", "home"))
	must(t, cfg.refusalOfNode(false))
	for key, want := range map[string]string{
		"mempool.max_tx_bytes": "1 by mempool.max_tx_bytes in config.toml",
		"p2p.bootstrap":        "[] by p2p.seeds in config.toml",
		"p2p.nat":              "false by p2p.nat in rowcast.toml",
		"moniker":              `"own" by moniker in rowcast.toml`,
		"mempool.recheck":      "false by mempool.recheck in rowcast.toml",
		"mempool.max_txs":      "3 by ROWCAST_MEMPOOL_MAX_TXS",
		"mempool.cache_size":   "4 by mempool.cache_size, as the program or its variables set it",
		"mempool.broadcast":    "true by --mempool.broadcast",
	} {
		if got := cfg.table().Text(key) + " by " + cfg.name(key); got != want {
			t.Errorf("%s is %s, want %s", key, got, want)
		}
	}
	if got := cfg.dir().NodeKey(); got != h.NodeKeyFile() {
		t.Errorf("the node key is at %s", got)
	}

	h.P2P.SeedMode = true
	must(t, cfg.ApplyComet(h.Config, "p2p.seed_mode"))
	expectError(t, tryNew(t, cfg), "--p2p.seed_mode: a seed")
	h.P2P.Seeds = "127.0.0.1:1"
	expectError(t, cfg.ApplyComet(h.Config, "p2p.seeds"), `--p2p.seeds: "127.0.0.1:1" is not a multiaddr`)

	h.P2P.SeedMode, h.P2P.Seeds = false, ""
	h.writeOwn("p2p.persistent_only = true")
	expectError(t, tryNew(t, h.load()), "p2p.persistent_only in rowcast.toml is set, but p2p.persistent_peers in config.toml names no peer")
	h.writeOwn("[p2p]\nseeds = ''")
	_, err := LoadConfig(h.RootDir)
	expectError(t, err, `rowcast.toml: unknown key "p2p.seeds"; that is CometBFT's, and here it is p2p.bootstrap`)
}

func TestCutDownFileIsCometBFTsOnlyInItsHome(t *testing.T) {
	h := newCometChain(t)
	write := func(text string) { must(t, os.WriteFile(h.file(), []byte(text), 0o600)) }
	write("moniker = 'both'")
	expectSettings(t, h.reload(), `app = "kvstore"`)
	write("[consensus]\nblock_interval = '1s'\ntimeout_commit = '2s'")
	_, err := LoadConfig(h.RootDir)
	expectError(t, err, "here it is consensus.block_interval")

	write("[Consensus]\nTimeout_Commit = '2s'")
	expectSettings(t, h.reload(), "consensus.block_interval = \"2s\"\nmempool.max_txs = 5000")
	must(t, os.Remove(h.PrivValidatorStateFile()))
	_, err = LoadConfig(h.RootDir)
	expectError(t, err, "unknown key")
}

func TestCometBFTsHomeRunsWhereverItsFilesAre(t *testing.T) {
	elsewhere := t.TempDir()
	port, release, err := proctest.ReservePorts(1)
	must(t, err)
	defer release()
	h := newCometChain(t, func(c *cmtconfig.Config) {
		c.Genesis, c.NodeKey, c.DBPath = "chain/g.json", "keys/node.json", filepath.Join(elsewhere, "db")
		c.PrivValidatorKey, c.PrivValidatorState = filepath.Join(elsewhere, "key.json"), filepath.Join(elsewhere, "state.json")
		c.RPC.Unsafe, c.RPC.PprofListenAddress = true, fmt.Sprint("127.0.0.1:", port)
	})
	h.load()
	h.edit("pex = true", "pex = true\npersistent_peer = ''\nupnp = false")
	written, err := os.ReadFile(h.file())
	must(t, err)

	var log transcript
	n, stop := start(t, h.reload(), log.option())
	awaitHeight(t, n, 2)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+h.RPC.PprofListenAddress+"/debug/pprof/goroutine", nil)
	must(t, err)
	request.Close = true
	profile, err := http.DefaultClient.Do(request)
	must(t, err)
	must(t, profile.Body.Close())
	stop()
	if profile.StatusCode != http.StatusOK || !log.has(`key="rpc.unsafe in config.toml"`) || !log.has("did you mean p2p.persistent_peers?") || log.has("upnp") {
		t.Errorf("the profile's status is %s, and the log has:\n%s", profile.Status, &log)
	}
	usual := home.At(h.RootDir)
	for _, path := range []string{usual.Genesis(), usual.NodeKey(), usual.ValidatorKey(), usual.CometState(), usual.Store(), usual.OwnConfig()} {
		if home.Exists(path) {
			t.Errorf("%s was made", path)
		}
	}
	if now, err := os.ReadFile(h.file()); err != nil || !bytes.Equal(now, written) {
		t.Errorf("config.toml has changed: %v", err)
	}

	// With blocks in the home state sync would not begin, and another node may have the profiles' port.
	h.StateSync.Enable = true
	taken, err := net.Listen("tcp", h.RPC.PprofListenAddress)
	must(t, err)
	defer taken.Close()
	n, stop = start(t, h.load(), log.option())
	awaitHeight(t, n, n.Status().Height+2)
	stop()
	if !log.has(`setting="rpc.pprof_laddr in config.toml"`) {
		t.Errorf("the log has:\n%s", &log)
	}
	h.ProxyApp = "noop"
	expectError(t, tryNew(t, h.load()), "or set proxy_app in config.toml")
}

func TestManualHasEveryKeyOfCometBFTsThatCounts(t *testing.T) {
	page, err := os.ReadFile("../docs/compatibility.md")
	must(t, err)
	changed := cometconfig.Values{}
	for key := range cometconfig.Keys() {
		changed[key] = "changed"
	}
	keys := changed.Unheeded()
	for _, s := range changed.Settings() {
		for _, key := range append(s.From, s.Key) {
			keys[key] = ""
		}
	}
	for key := range keys {
		if !bytes.Contains(page, []byte("`"+key+"`")) {
			t.Errorf("docs/compatibility.md lacks %s", key)
		}
	}
}
