package metrics

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
)

// maxMeteredStreams bounds the table between scrapes, each of which drops the peers that have gone.
const maxMeteredStreams = 8192

func showCometPeers(to sink, peers []consensus.PeerStatus) {
	to.gauge("p2p_peers", "Peers that take part in consensus.", int64(len(peers)))
	rows := map[peer.ID]int64{} // a peer's new session can overlap its old one
	for _, p := range peers {
		rows[p.ID] += p.RowsReceived
	}
	for id, count := range rows {
		to.with("peer_id", nodeinfo.CometID(id)).counter("consensus_block_parts", "Rows from each peer.", count)
	}
}

// cometChannel is the number of CometBFT's channel that does the same job, or "".
func cometChannel(name string) string {
	switch name {
	case "state":
		return "0x20"
	case "data":
		return "0x21"
	case "vote":
		return "0x22"
	case "votesetbits":
		return "0x23"
	case "mempool":
		return "0x30"
	case "blocksync":
		return "0x40"
	}
	return ""
}

// peerTraffic counts each peer's bytes on each protocol.
type peerTraffic struct {
	chainID string

	mu      sync.RWMutex
	streams map[streamKey]*streamBytes
}

type streamKey struct {
	peer     peer.ID
	protocol protocol.ID
}

type streamBytes struct{ in, out atomic.Int64 }

func newPeerTraffic(chainID string) *peerTraffic {
	return &peerTraffic{chainID: chainID, streams: map[streamKey]*streamBytes{}}
}

func (t *peerTraffic) add(from peer.ID, id protocol.ID, in, out int64) {
	key := streamKey{from, id}
	t.mu.RLock()
	bytes := t.streams[key]
	t.mu.RUnlock()
	if bytes == nil {
		if bytes = t.open(key); bytes == nil {
			return
		}
	}
	bytes.in.Add(in)
	bytes.out.Add(out)
}

// open returns nil for a stream that has no place in the table.
func (t *peerTraffic) open(key streamKey) *streamBytes {
	if cometChannel(channelName(key.protocol, t.chainID)) == "" {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.streams[key] == nil && len(t.streams) < maxMeteredStreams {
		t.streams[key] = new(streamBytes)
	}
	return t.streams[key]
}

func (t *peerTraffic) show(to sink, connected []peer.ID) {
	ids := map[peer.ID]string{}
	for _, id := range connected {
		ids[id] = nodeinfo.CometID(id)
	}
	t.mu.Lock()
	maps.DeleteFunc(t.streams, func(key streamKey, _ *streamBytes) bool { return ids[key.peer] == "" })
	streams := maps.Clone(t.streams)
	t.mu.Unlock()

	type series struct{ peer, channel string }
	sums := map[series]struct{ in, out int64 }{} // over a protocol's versions
	for key, bytes := range streams {
		s := series{ids[key.peer], cometChannel(channelName(key.protocol, t.chainID))}
		sum := sums[s]
		sum.in, sum.out = sum.in+bytes.in.Load(), sum.out+bytes.out.Load()
		sums[s] = sum
	}
	for s, sum := range sums {
		to := to.with("peer_id", s.peer).with("chID", s.channel)
		to.counter("p2p_peer_receive_bytes_total", "Bytes from each peer.", sum.in)
		to.counter("p2p_peer_send_bytes_total", "Bytes to each peer.", sum.out)
	}
}
