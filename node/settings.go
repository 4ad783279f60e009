package node

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
)

// A setting ties a key of config.toml to a field of one Config.
type setting struct {
	key     string
	comment string
	value
}

// settings is the one list behind the file, the environment and Set, in the
// order of the file.
func (c *Config) settings() []setting {
	return []setting{
		{"moniker", "A name for people, shown by the RPC's status.",
			text(&c.Moniker, anything)},
		{"app", "The application: \"kvstore\" (key=value) or \"noop\" (accepts any bytes).\nA chain keeps the application it started with.",
			text(&c.App, checkApp)},
		{"log_level", "debug, info, warn or error.",
			level(&c.LogLevel)},

		{"p2p.listen", "Multiaddrs to listen on, with TCP or QUIC. Port 0 picks a free port.",
			list(&c.P2P.Listen, parseListenAddrs)},
		{"p2p.bootstrap", "Nodes through which to find the others, as `rowcast id` prints them.\nOne is enough. With none, the node waits to be dialled.",
			list(&c.P2P.Bootstrap, parsePeers)},
		{"p2p.persistent", "Nodes to stay connected to, and to redial for ever.",
			list(&c.P2P.Persistent, parsePeers)},
		{"p2p.target_peers", "The node looks for more peers until it has this many.",
			integer(&c.P2P.TargetPeers, 1)},
		{"p2p.dht", "Whether to find peers, and be found, through this chain's Kademlia DHT.",
			boolean(&c.P2P.DHT)},

		{"rpc.listen", "The host and port of the RPC, or \"\" for none. It has no authentication.",
			text(&c.RPC.Listen, checkHostPort)},
		{"rpc.max_body_bytes", "The largest request. A transaction grows by a third in base64.",
			integer(&c.RPC.MaxBodyBytes, 1)},
		{"rpc.max_connections", "The most connections at once.",
			integer(&c.RPC.MaxConnections, 1)},
		{"rpc.commit_timeout", "How long broadcast_tx_commit waits for a block.",
			duration(&c.RPC.CommitTimeout, time.Millisecond)},

		{"consensus.block_interval", "The time between blocks. \"0s\" makes them as fast as the network can.",
			duration(&c.Consensus.BlockInterval, 0)},
		{"consensus.timeout_propose", "How long to wait for a proposed block in the first round of a height.",
			duration(&c.Consensus.TimeoutPropose, time.Millisecond)},
		{"consensus.timeout_propose_delta", "What each further round adds to that, so that a slow network gets through.",
			duration(&c.Consensus.TimeoutProposeDelta, time.Millisecond)},
		{"consensus.timeout_vote", "How long to wait for more votes when two thirds have voted but disagree.",
			duration(&c.Consensus.TimeoutVote, time.Millisecond)},
		{"consensus.timeout_vote_delta", "What each further round adds to that.",
			duration(&c.Consensus.TimeoutVoteDelta, time.Millisecond)},

		{"mempool.max_txs", "The most transactions that may wait for a block.",
			integer(&c.Mempool.MaxTxs, 1)},
		{"mempool.max_bytes", "Their largest total size.",
			integer(&c.Mempool.MaxBytes, 1)},
		{"mempool.max_tx_bytes", "The largest transaction. Give every node of a chain the same value.",
			integer(&c.Mempool.MaxTxBytes, 1)},
		{"mempool.cache_size", "How many past transactions to remember, so as to refuse them if sent again.",
			integer(&c.Mempool.CacheSize, 0)},
		{"mempool.recheck", "Whether the application checks waiting transactions again after each block.",
			boolean(&c.Mempool.Recheck)},
	}
}

func (c *Config) setting(key string) (setting, error) {
	const maxSlips = 3
	nearest, least := "", maxSlips+1
	for _, s := range c.settings() {
		if s.key == key {
			return s, nil
		}
		if slips := editDistance(key, s.key); slips < least {
			nearest, least = s.key, slips
		}
	}
	if nearest != "" {
		return setting{}, fmt.Errorf("unknown key %q; did you mean %s?", key, nearest)
	}
	return setting{}, fmt.Errorf("unknown key %q", key)
}

// editDistance counts the bytes to insert, drop, change or swap with a neighbour
// to get from a to b.
func editDistance(a, b string) int {
	var older, old []int // the distances of the two prefixes of a before this one
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = old[j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				row[j] = 1 + min(older[j-2], old[j], row[j-1])
			default:
				row[j] = 1 + min(old[j-1], old[j], row[j-1])
			}
		}
		older, old = old, row
	}
	return old[len(b)]
}

func checkHostPort(addr string) error {
	if addr == "" {
		return nil
	}
	_, port, err := net.SplitHostPort(strings.TrimPrefix(addr, "tcp://"))
	_, portErr := strconv.ParseUint(port, 10, 16)
	if errors.Join(err, portErr) != nil {
		return fmt.Errorf("%q is not a host and port, such as 127.0.0.1:26657", addr)
	}
	return nil
}
