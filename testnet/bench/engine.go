package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	ownLabel     = "Rowcast"
	classicLabel = "CometBFT v0.38.27"
	libp2pLabel  = "v0.40.1, libp2p"

	mempoolTxs   = 200_000
	mempoolBytes = 256 << 20
	maxTxBytes   = 2 << 20
	maxBodyBytes = 8 << 20
)

// plan is a network, in terms that every engine has.
type plan struct {
	validators int
	newcomers  int // further nodes, which do not vote
	blockBytes int
	gossip     bool          // of the mempool
	noHints    bool          // which only Rowcast has
	interval   time.Duration // between blocks
	eager      bool          // tuned for latency rather than throughput
	allCores   bool          // or else one for each node
	link       *link         // nil for loopback
	// distant has Rowcast keep its defaults and find its peers, and tunes CometBFT for long links.
	distant bool
	// outage gives CometBFT its default wait for a proposal, since some will never come.
	outage bool
}

// place is where a node runs.
type place struct {
	home     string
	p2p, rpc netip.AddrPort
}

// engine is a node's program. All run the noop application and sync to disk. Except for a
// distant Rowcast, they have no index and no recheck, and know each other from the start.
type engine interface {
	label() string
	// name is for files.
	name() string
	// create writes the homes dir/node0 and so on.
	create(ctx context.Context, dir string, p plan) error
	// configure returns the command and the environment of node i.
	configure(ctx context.Context, p plan, places []place, i int) (command, env []string, err error)
}

func homeOf(dir string, i int) string { return filepath.Join(dir, fmt.Sprint("node", i)) }
func genesisOf(home string) string    { return filepath.Join(home, "config", "genesis.json") }

// limitBlocks sets the block size in a genesis, and leaves little of it to evidence.
func limitBlocks(home string, blockBytes int) error {
	text, err := os.ReadFile(genesisOf(home))
	if err != nil {
		return err
	}
	for section, limit := range map[string]int{"block": blockBytes, "evidence": 10_000} {
		pattern := regexp.MustCompile(`("` + section + `": *\{[^}]*"max_bytes": *)"?-?\d+"?`)
		if !pattern.Match(text) {
			return fmt.Errorf("%s has no %s.max_bytes", genesisOf(home), section)
		}
		text = pattern.ReplaceAll(text, fmt.Appendf(nil, `${1}"%d"`, limit))
	}
	return os.WriteFile(genesisOf(home), text, 0o600)
}

type rowcast struct{ path string }

func (rowcast) label() string { return ownLabel }
func (rowcast) name() string  { return "rowcast" }

func (r rowcast) create(ctx context.Context, dir string, p plan) error {
	_, err := output(ctx, r.path, "testnet", "init", "--dir", dir, "--validators", strconv.Itoa(p.validators))
	for i := p.validators; err == nil && i < p.validators+p.newcomers; i++ {
		_, err = output(ctx, r.path, "init", "--home", homeOf(dir, i), "--genesis", genesisOf(homeOf(dir, 0)))
	}
	return err
}

func (r rowcast) configure(ctx context.Context, p plan, places []place, i int) (command, env []string, err error) {
	// addrs are where node j listens, each with an ending.
	addrs := func(j int, ending string) []string {
		ip, port := places[j].p2p.Addr(), places[j].p2p.Port()
		all := []string{fmt.Sprintf("/ip4/%s/tcp/%d%s", ip, port, ending)}
		if p.distant {
			all = append(all, fmt.Sprintf("/ip4/%s/udp/%d/quic-v1%s", ip, port, ending))
		}
		return all
	}
	known := p.validators
	if p.distant {
		known = 1
	}
	var peers []string
	for j, other := range places[:known] {
		own, err := output(ctx, r.path, "id", "--home", other.home)
		if err != nil {
			return nil, nil, err
		}
		if j != i {
			peers = append(peers, addrs(j, own[strings.LastIndex(own, "/p2p/"):])...)
		}
	}
	command, env = []string{r.path, "start", "--home", places[i].home, "--app", "noop"}, []string{
		"ROWCAST_P2P_LISTEN=" + strings.Join(addrs(i, ""), ","),
		"ROWCAST_RPC_LISTEN=" + places[i].rpc.String(),
		"ROWCAST_RPC_PPROF=true",
		fmt.Sprint("ROWCAST_CONSENSUS_BLOCK_INTERVAL=", p.interval),
		fmt.Sprint("ROWCAST_MEMPOOL_BROADCAST=", p.gossip),
	}
	// The homes name a bootstrap address on loopback, which this replaces.
	if p.distant {
		return command, append(env, "ROWCAST_P2P_BOOTSTRAP="+strings.Join(peers, ",")), nil
	}
	return command, append(env,
		"ROWCAST_P2P_BOOTSTRAP="+peers[0],
		"ROWCAST_P2P_PERSISTENT="+strings.Join(peers, ","),
		"ROWCAST_LOG_LEVEL=error",
		fmt.Sprint("ROWCAST_RPC_MAX_BODY_BYTES=", maxBodyBytes),
		fmt.Sprint("ROWCAST_CONSENSUS_HINTS=", !p.noHints),
		"ROWCAST_CONSENSUS_TIMEOUT_PROPOSE=30s",
		fmt.Sprint("ROWCAST_MEMPOOL_MAX_TXS=", mempoolTxs),
		fmt.Sprint("ROWCAST_MEMPOOL_MAX_BYTES=", mempoolBytes),
		"ROWCAST_MEMPOOL_RECHECK=false",
		"ROWCAST_STORAGE_INDEX=false",
	), nil
}

type cometBFT struct{ path, title string }

func (c cometBFT) label() string { return c.title }
func (c cometBFT) name() string  { return filepath.Base(c.path) }

func (c cometBFT) create(ctx context.Context, dir string, p plan) error {
	_, err := output(ctx, c.path, "testnet", "--home", filepath.Join(dir, "unused"), "--o", dir,
		"--v", strconv.Itoa(p.validators), "--n", strconv.Itoa(p.newcomers), "--populate-persistent-peers=false")
	return err
}

// cometConfig lifts the limits that hold CometBFT back by default.
const cometConfig = `proxy_app = "noop"
log_level = "error"
[rpc]
laddr = "tcp://%[1]s"
max_body_bytes = %[2]d
max_request_batch_size = 0
[p2p]
laddr = "tcp://%[3]s"
persistent_peers = %[4]q
pex = false
addr_book_strict = false
allow_duplicate_ip = true
send_rate = 1000000000
recv_rate = 1000000000
max_packet_msg_payload_size = 65536
flush_throttle_timeout = %[5]q
[p2p.libp2p]
enabled = %[6]t
bootstrap_peers = [%[7]s]
[mempool]
size = %[8]d
cache_size = %[8]d
max_txs_bytes = %[9]d
max_tx_bytes = %[10]d
recheck = false
broadcast = %[11]t
[consensus]
timeout_propose = %[15]q
timeout_commit = %[12]q
skip_timeout_commit = %[13]t
peer_gossip_sleep_duration = %[14]q
[storage]
discard_abci_responses = true
[tx_index]
indexer = "null"
`

func (c cometBFT) configure(ctx context.Context, p plan, places []place, i int) (command, env []string, err error) {
	onLibp2p := c.title == libp2pLabel
	var classicPeers, libp2pPeers []string
	for j, other := range places[:p.validators] {
		args := []string{"show-node-id", "--home", other.home}
		if onLibp2p {
			args = append(args, "--libp2p")
		}
		lines, err := output(ctx, c.path, args...)
		if err != nil {
			return nil, nil, err
		}
		switch id := lines[strings.LastIndex(lines, "\n")+1:]; {
		case id == "":
			return nil, nil, errors.New("CometBFT names no node ID")
		case j == i:
		case onLibp2p:
			libp2pPeers = append(libp2pPeers, fmt.Sprintf("{host = %q, id = %q, persistent = true}", other.p2p, id))
		default:
			classicPeers = append(classicPeers, id+"@"+other.p2p.String())
		}
	}
	flush, sleep, propose := "10ms", "10ms", "30s"
	if p.eager {
		flush, sleep = "0s", "1ms"
	} else if p.distant {
		flush, sleep = "1ms", "3ms"
	}
	if p.outage {
		propose = "3s"
	}
	config := fmt.Appendf(nil, cometConfig, places[i].rpc, maxBodyBytes, places[i].p2p, strings.Join(classicPeers, ","), flush,
		onLibp2p, strings.Join(libp2pPeers, ", "), mempoolTxs, mempoolBytes, maxTxBytes, p.gossip, p.interval, p.interval == 0, sleep, propose)
	return []string{c.path, "start", "--home", places[i].home}, nil, os.WriteFile(filepath.Join(places[i].home, "config", "config.toml"), config, 0o600)
}
