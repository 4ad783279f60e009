package cometconfig

import (
	"maps"
	"slices"
	"strings"
)

// Keys maps each of CometBFT's keys to the one that does its job here, or to "".
func Keys() map[string]string {
	keys := map[string]string{}
	for section, names := range map[string]string{
		"": "version db_backend db_dir genesis_file priv_validator_key_file priv_validator_state_file priv_validator_laddr " +
			"node_key_file filter_peers event_bus_buffer_capacity fast_sync block_sync",
		"rpc.": "grpc_laddr grpc_max_open_connections tls_cert_file tls_key_file experimental_subscription_buffer_size " +
			"experimental_websocket_write_buffer_size experimental_close_on_slow_client",
		"p2p.": "addr_book_file addr_book_strict persistent_peers_max_dial_period flush_throttle_timeout max_packet_msg_payload_size " +
			"seed_mode allow_duplicate_ip handshake_timeout dial_timeout",
		"p2p.libp2p.": "enabled bootstrap_peers scaler limits",
		"mempool.": "type version recheck_timeout wal_dir max_batch_bytes ttl-duration ttl-num-blocks " +
			"experimental_max_gossip_connections_to_persistent_peers experimental_max_gossip_connections_to_non_persistent_peers " +
			"seen_cache_size reap_max_bytes reap_max_gas reap_interval check_tx_retry_delay",
		"statesync.": "enable rpc_servers trust_height trust_hash trust_period discovery_time temp_dir chunk_request_timeout chunk_fetchers " +
			"max_snapshot_chunks",
		"blocksync.":       "version adaptive_sync",
		"fastsync.":        "version",
		"consensus.":       "double_sign_check_height peer_gossip_sleep_duration peer_query_maj23_sleep_duration",
		"tx_index.":        "psql-conn",
		"instrumentation.": "max_open_connections",
	} {
		for name := range strings.FieldsSeq(names) {
			keys[section+name] = ""
		}
	}
	for key := range missed() {
		keys[key] = ""
	}
	for _, rule := range rules() {
		for key := range strings.FieldsSeq(rule.from) {
			keys[key] = rule.key
		}
	}
	// Here the nearest key is not the one that the rule sets.
	keys["p2p.max_num_inbound_peers"], keys["p2p.upnp"] = "p2p.target_peers", "p2p.nat"
	return keys
}

// missed has the keys with no effect that someone who has changed them would miss, and what happens instead.
func missed() map[string]string {
	return map[string]string{
		"rpc.cors_allowed_methods":          "the methods are GET, HEAD and POST",
		"rpc.cors_allowed_headers":          "the headers are Accept, Content-Type, X-Requested-With and X-Server-Time",
		"rpc.unsafe":                        "Rowcast has no unsafe routes",
		"rpc.max_request_batch_size":        "a batch may hold 10,000 calls, within max_body_bytes",
		"rpc.max_header_bytes":              "max_body_bytes bounds the headers too",
		"p2p.max_num_inbound_peers":         "the node keeps up to four times max_num_outbound_peers",
		"p2p.send_rate":                     "only blocksync has a rate, which is blocksync.serve_rate in rowcast.toml",
		"p2p.recv_rate":                     "only blocksync has a rate, which is blocksync.serve_rate in rowcast.toml",
		"mempool.keep-invalid-txs-in-cache": "a refused transaction may be sent again",
		"consensus.wal_file":                "Rowcast's log is in data/wal",
		"consensus.block_time_tolerance":    "a block's time is not held to this machine's clock",
		"storage.discard_abci_responses":    "results are kept as long as their blocks",
	}
}

// Unheeded maps the keys that have been changed, to no effect, to what happens instead.
func (v Values) Unheeded() map[string]string {
	defaults, unheeded := Values{}.WithDefaults(), missed()
	maps.DeleteFunc(unheeded, func(key, _ string) bool {
		return v[key] == defaults[key] || key == "p2p.max_num_inbound_peers" && v[key] == "0"
	})
	return unheeded
}

// Unknown lists the keys that no version of CometBFT has.
func (v Values) Unknown() []string {
	known := Keys()
	return slices.DeleteFunc(v.keys(), func(key string) bool {
		if parts := strings.SplitN(key, ".", 4); len(parts) == 4 { // within one of libp2p's tables
			key = strings.Join(parts[:3], ".")
		}
		_, ok := known[key]
		return ok
	})
}
