package comet

import "strings"

// Settings maps the keys of CometBFT v0.38's config.toml that Rowcast lacks to the
// ones that do their job here, or to "".
func Settings() map[string]string {
	settings := map[string]string{
		"proxy_app": "app",
		"abci":      "app",

		"rpc.laddr":                       "rpc.listen",
		"rpc.cors_allowed_origins":        "rpc.cors_origins",
		"rpc.max_open_connections":        "rpc.max_connections",
		"rpc.timeout_broadcast_tx_commit": "rpc.commit_timeout",
		"rpc.pprof_laddr":                 "rpc.pprof",

		"p2p.laddr":                  "p2p.listen",
		"p2p.external_address":       "p2p.announce",
		"p2p.seeds":                  "p2p.bootstrap",
		"p2p.persistent_peers":       "p2p.persistent",
		"p2p.unconditional_peer_ids": "p2p.persistent",
		"p2p.private_peer_ids":       "p2p.private_peers",
		"p2p.max_num_inbound_peers":  "p2p.target_peers",
		"p2p.max_num_outbound_peers": "p2p.target_peers",
		"p2p.pex":                    "p2p.dht",
		"p2p.upnp":                   "p2p.nat",

		"mempool.size":          "mempool.max_txs",
		"mempool.max_txs_bytes": "mempool.max_bytes",

		"consensus.timeout_commit":          "consensus.block_interval",
		"consensus.skip_timeout_commit":     "consensus.block_interval",
		"consensus.create_empty_blocks":     "consensus.empty_blocks",
		"consensus.timeout_prevote":         "consensus.timeout_vote",
		"consensus.timeout_precommit":       "consensus.timeout_vote",
		"consensus.timeout_prevote_delta":   "consensus.timeout_vote_delta",
		"consensus.timeout_precommit_delta": "consensus.timeout_vote_delta",

		"tx_index.indexer":                       "storage.index",
		"instrumentation.prometheus":             "rpc.metrics_listen",
		"instrumentation.prometheus_listen_addr": "rpc.metrics_listen",
		"instrumentation.namespace":              "rpc.metrics_namespace",
	}
	for section, names := range map[string]string{
		"": "version db_backend db_dir genesis_file priv_validator_key_file priv_validator_state_file priv_validator_laddr " +
			"node_key_file filter_peers",
		"rpc.": "cors_allowed_methods cors_allowed_headers grpc_laddr grpc_max_open_connections unsafe max_request_batch_size " +
			"max_header_bytes tls_cert_file tls_key_file experimental_subscription_buffer_size " +
			"experimental_websocket_write_buffer_size experimental_close_on_slow_client",
		"p2p.": "addr_book_file addr_book_strict persistent_peers_max_dial_period flush_throttle_timeout max_packet_msg_payload_size " +
			"send_rate recv_rate seed_mode allow_duplicate_ip handshake_timeout dial_timeout",
		"mempool.": "type recheck_timeout wal_dir keep-invalid-txs-in-cache max_batch_bytes " +
			"experimental_max_gossip_connections_to_persistent_peers experimental_max_gossip_connections_to_non_persistent_peers",
		"statesync.": "enable rpc_servers trust_height trust_hash trust_period discovery_time temp_dir chunk_request_timeout chunk_fetchers",
		"blocksync.": "version",
		"consensus.": "wal_file double_sign_check_height create_empty_blocks_interval peer_gossip_sleep_duration " +
			"peer_query_maj23_sleep_duration",
		"storage.":         "discard_abci_responses",
		"tx_index.":        "psql-conn",
		"instrumentation.": "max_open_connections",
	} {
		for name := range strings.FieldsSeq(names) {
			settings[section+name] = ""
		}
	}
	return settings
}
