package cometconfig

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Setting is one of Rowcast's, as CometBFT's keys have it.
type Setting struct {
	Key     string   // Rowcast's
	From    []string // CometBFT's keys for the same thing, the chief one first
	Text    string
	Refusal *Refusal // if set, Text means nothing, and the setting must come from elsewhere
}

// A rule makes one of Rowcast's settings. With no function it copies its one key.
type rule struct {
	key, from string
	translate func(*reader) string
}

// rules has every key that is honoured, but for the paths. docs/compatibility.md shows every key.
func rules() []rule {
	return []rule{
		{"moniker", "moniker", nil},
		{"app", "proxy_app abci", app},
		{"log_level", "log_level", logLevel},
		{"log_format", "log_format", logFormat},

		{"p2p.listen", "p2p.laddr", listen},
		{"p2p.announce", "p2p.external_address", announce},
		{"p2p.bootstrap", "p2p.seeds", bootstrap},
		{"p2p.persistent", "p2p.persistent_peers p2p.unconditional_peer_ids", persistent},
		{"p2p.persistent_only", "p2p.max_num_inbound_peers", persistentOnly},
		{"p2p.private_peers", "p2p.private_peer_ids", private},
		{"p2p.target_peers", "p2p.max_num_outbound_peers", targetPeers},
		{"p2p.dht", "p2p.pex", func(r *reader) string { return strconv.FormatBool(discovers(r)) }},

		{"rpc.listen", "rpc.laddr", rpcListen},
		{"rpc.max_body_bytes", "rpc.max_body_bytes", nil},
		{"rpc.max_connections", "rpc.max_open_connections", maxConnections},
		{"rpc.commit_timeout", "rpc.timeout_broadcast_tx_commit", timeout("rpc.timeout_broadcast_tx_commit")},
		{"rpc.max_subscription_clients", "rpc.max_subscription_clients", nil},
		{"rpc.max_subscriptions_per_client", "rpc.max_subscriptions_per_client", nil},
		{"rpc.cors_origins", "rpc.cors_allowed_origins", nil},
		{"rpc.pprof_listen", "rpc.pprof_laddr", nil},
		{"rpc.metrics_listen", "instrumentation.prometheus_listen_addr instrumentation.prometheus", metricsListen},
		{"rpc.metrics_namespace", "instrumentation.namespace", nil},

		{"consensus.block_interval", "consensus.timeout_commit consensus.skip_timeout_commit", blockInterval},
		{"consensus.empty_blocks", "consensus.create_empty_blocks consensus.create_empty_blocks_interval", emptyBlocks},
		{"consensus.timeout_propose", "consensus.timeout_propose", timeout("consensus.timeout_propose")},
		{"consensus.timeout_propose_delta", "consensus.timeout_propose_delta", timeout("consensus.timeout_propose_delta")},
		{"consensus.timeout_vote", "consensus.timeout_prevote consensus.timeout_precommit",
			timeout("consensus.timeout_prevote", "consensus.timeout_precommit")},
		{"consensus.timeout_vote_delta", "consensus.timeout_prevote_delta consensus.timeout_precommit_delta",
			timeout("consensus.timeout_prevote_delta", "consensus.timeout_precommit_delta")},

		{"signer.listen", "priv_validator_laddr", nil},

		{"mempool.max_txs", "mempool.size", nil},
		{"mempool.max_bytes", "mempool.max_txs_bytes", nil},
		{"mempool.max_tx_bytes", "mempool.max_tx_bytes", nil},
		{"mempool.cache_size", "mempool.cache_size", nil},
		{"mempool.recheck", "mempool.recheck", nil},
		{"mempool.broadcast", "mempool.broadcast", nil},

		{"storage.index", "tx_index.indexer", index},
	}
}

// Settings translates values that have their defaults.
func (v Values) Settings() (settings []Setting) {
	for _, rule := range rules() {
		s, r := Setting{Key: rule.key, From: strings.Fields(rule.from), Text: v[rule.from]}, &reader{values: v}
		if rule.translate != nil {
			s.Text = rule.translate(r)
			s.Refusal = r.refusal
		}
		settings = append(settings, s)
	}
	return settings
}

// Refusal returns the first key that would stop a full node, and that no setting of Rowcast's can replace.
func (v Values) Refusal() *Refusal {
	r := &reader{values: v}
	if r.isOn("filter_peers") {
		r.refuse("filter_peers", "Rowcast does not ask the application about peers; set it to false, and to admit only "+
			"the peers that you name, set p2p.persistent_only in rowcast.toml")
	}
	if r.text("rpc.grpc_laddr") != "" {
		r.refuse("rpc.grpc_laddr", `Rowcast has no gRPC service for broadcasts; set it to "", and have clients use the RPC or the application's gRPC`)
	}
	if r.isOn("p2p.seed_mode") {
		r.refuse("p2p.seed_mode", "a seed is a command of its own; run `rowcast bootstrap` in this home, or set it to false for a full node")
	}
	if kind := r.text("mempool.type"); kind != "flood" && kind != "" {
		r.refuse("mempool.type", `Rowcast has no %q mempool; set it to "flood", if the application can take its transactions through CheckTx`, kind)
	}
	if r.number("consensus.double_sign_check_height") > 0 {
		r.refuse("consensus.double_sign_check_height", "Rowcast does not search past blocks for the key's votes; set it to 0: "+
			"a validator whose sign state is new, copied or lost watches the chain for its key before it signs")
	}
	r.isOn("statesync.enable")
	return r.refusal
}

// RefusalOfEmptyHome is for the keys that take effect only before the first block.
func (v Values) RefusalOfEmptyHome() *Refusal {
	r := &reader{values: v}
	if r.isOn("statesync.enable") {
		r.refuse("statesync.enable", "Rowcast cannot start from a snapshot; set it to false, and the node fetches every block from its peers")
	}
	return r.refusal
}

func app(r *reader) string {
	name := r.text("proxy_app")
	switch strings.TrimSuffix(name, "_connsync") {
	case "kvstore", "persistent_kvstore":
		return "kvstore"
	case "noop":
		return "noop"
	}
	if !strings.Contains(name, ":") {
		return name // for its setting to refuse
	}
	scheme, target := splitScheme(name)
	switch transport := r.text("abci"); {
	case transport == "socket":
	case transport != "grpc":
		r.refuse("abci", "want socket or grpc, got %q", transport)
	case scheme != "tcp":
		r.refuse("abci", "gRPC reaches the application only over TCP; give proxy_app as tcp://HOST:PORT, or use a socket")
	default:
		scheme = "grpc"
	}
	return scheme + "://" + target
}

// logLevel takes the level of "*" from a list such as "p2p:debug,*:error", since the log has no modules.
func logLevel(r *reader) string {
	level := "info"
	for _, item := range r.list("log_level") {
		if item = strings.TrimPrefix(item, "*:"); !strings.Contains(item, ":") {
			level = strings.ToLower(item)
		}
	}
	switch level {
	case "trace":
		return "debug"
	case "fatal", "panic", "none", "disabled":
		return "error+4" // above all that the node logs
	}
	return level
}

func logFormat(r *reader) string {
	format := r.text("log_format")
	if format == "json" {
		return format
	}
	if format != "plain" && format != "text" {
		r.refuse("log_format", "want plain or json, got %q", format)
	}
	return "text"
}

func rpcListen(r *reader) string {
	const instead = "or give Rowcast an address of its own, as rpc.listen in rowcast.toml"
	addrs := r.list("rpc.laddr")
	if len(addrs) == 0 {
		return ""
	}
	scheme, hostPort := splitScheme(addrs[0])
	switch {
	case len(addrs) > 1 || scheme != "tcp":
		r.refuse("rpc.laddr", "the RPC listens on one TCP address; give one such as tcp://127.0.0.1:26657, "+instead)
	case r.text("rpc.tls_cert_file") != "" && r.text("rpc.tls_key_file") != "":
		r.refuse("rpc.tls_cert_file", `the RPC has no TLS, so end that at a proxy; then set it to "", `+instead)
	}
	return hostPort
}

func maxConnections(r *reader) string {
	const unlimited = 1 << 16 // what 0 stands for
	return strconv.Itoa(cmp.Or(r.number("rpc.max_open_connections"), unlimited))
}

func metricsListen(r *reader) string {
	if !r.isOn("instrumentation.prometheus") {
		return ""
	}
	return r.text("instrumentation.prometheus_listen_addr")
}

// timeout takes the longest of the keys. CometBFT allows 0, and Rowcast's least is a millisecond.
func timeout(keys ...string) func(*reader) string {
	return func(r *reader) string {
		longest := time.Millisecond
		for _, key := range keys {
			longest = max(longest, r.duration(key))
		}
		return longest.String()
	}
}

func blockInterval(r *reader) string {
	if r.isOn("consensus.skip_timeout_commit") {
		return "0s"
	}
	return r.duration("consensus.timeout_commit").String()
}

func emptyBlocks(r *reader) string {
	if r.duration("consensus.create_empty_blocks_interval") > 0 {
		r.refuse("consensus.create_empty_blocks_interval", `Rowcast makes empty blocks at the pace of the others, or not at all; `+
			`set it to "0s", or choose by consensus.empty_blocks in rowcast.toml`)
	}
	return strconv.FormatBool(r.isOn("consensus.create_empty_blocks"))
}

func index(r *reader) string {
	indexer := r.text("tx_index.indexer")
	if !slices.Contains([]string{"kv", "null", ""}, indexer) {
		r.refuse("tx_index.indexer", `Rowcast has no %q indexer; set it to "kv" or "null", or choose by storage.index in rowcast.toml`, indexer)
	}
	return strconv.FormatBool(indexer == "kv")
}

// splitScheme takes an address with no scheme for TCP.
func splitScheme(addr string) (scheme, rest string) {
	scheme, rest, found := strings.Cut(addr, "://")
	if !found {
		return "tcp", addr
	}
	return scheme, rest
}
