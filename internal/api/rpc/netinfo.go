package rpc

import (
	"cmp"
	"context"
	"net"
	"slices"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/libs/flowrate"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/conn"
	"github.com/cometbft/cometbft/version"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/jsonrpc"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
)

const (
	// cometVersion is the release whose RPC this is. Clients pick their dialect by it.
	cometVersion = "0.38.27"
	// channels are CometBFT's numbers for the four consensus channels and the mempool.
	channels = "\x20\x21\x22\x23\x30"
	// These stand for addresses that are not known, since typed clients parse the fields.
	noListenAddr = "/ip4/0.0.0.0/tcp/0"
	noRPCAddr    = "0.0.0.0:0"
)

// NodeInfo is CometBFT's description of a node, with the libp2p peer ID added.
type NodeInfo struct {
	ProtocolVersion p2p.ProtocolVersion      `json:"protocol_version"`
	ID              string                   `json:"id"`          // 40 hex digits
	ListenAddr      string                   `json:"listen_addr"` // a multiaddr
	Network         string                   `json:"network"`
	Version         string                   `json:"version"`
	Channels        cmtbytes.HexBytes        `json:"channels"`
	Moniker         string                   `json:"moniker"`
	Other           p2p.DefaultNodeInfoOther `json:"other"`
	PeerID          string                   `json:"peer_id"`
}

// NetInfo is the result of the net_info route.
type NetInfo struct {
	Listening bool     `json:"listening"`
	Listeners []string `json:"listeners"` // multiaddrs that end in the peer ID
	NPeers    int      `json:"n_peers"`
	Peers     []Peer   `json:"peers"` // by peer ID
}

// Peer is a connected peer. Its network and versions are given as this node's,
// and of its connection's status only the times are filled in.
type Peer struct {
	NodeInfo         NodeInfo             `json:"node_info"`
	IsOutbound       bool                 `json:"is_outbound"`
	ConnectionStatus p2p.ConnectionStatus `json:"connection_status"`
	RemoteIP         string               `json:"remote_ip"`
	RemoteAddr       string               `json:"remote_addr"` // the connection's multiaddr
}

func (s *Server) netInfo(ctx context.Context, _ *jsonrpc.NoParams) (_ *NetInfo, err error) {
	var told map[peer.ID]nodeinfo.Info
	if s.node.Peers != nil {
		if told, err = s.node.Peers.Peers(ctx); err != nil {
			return nil, err
		}
	}
	info := &NetInfo{Listeners: []string{}, Peers: []Peer{}}
	for _, addr := range s.listenAddrs() {
		info.Listeners = append(info.Listeners, addr+"/p2p/"+s.node.Host.ID().String())
	}
	state, swarm := s.node.Executor.State(), s.node.Host.Network()
	for _, id := range swarm.Peers() {
		if conns := swarm.ConnsToPeer(id); len(conns) > 0 {
			info.Peers = append(info.Peers, s.newPeer(conns[0], told[id], state))
		}
	}
	slices.SortFunc(info.Peers, func(a, b Peer) int { return cmp.Compare(a.NodeInfo.PeerID, b.NodeInfo.PeerID) })
	info.Listening, info.NPeers = len(info.Listeners) > 0, len(info.Peers)
	return info, nil
}

// listenAddrs are sorted, so that answers do not vary.
func (s *Server) listenAddrs() []string {
	var addrs []string
	for _, addr := range s.node.Host.Addrs() {
		if transport, _ := peer.SplitAddr(addr); len(transport) > 0 {
			addrs = append(addrs, transport.String())
		}
	}
	slices.Sort(addrs)
	return addrs
}

func (s *Server) newPeer(c network.Conn, told nodeinfo.Info, state chain.State) Peer {
	stat, ip := c.Stat(), net.IPv4zero
	if known, err := manet.ToIP(c.RemoteMultiaddr()); err == nil {
		ip = known
	}
	if told.ListenAddr == "" && stat.Direction == network.DirOutbound {
		told.ListenAddr = c.RemoteMultiaddr().String()
	} else if told.ListenAddr == "" {
		told.ListenAddr = nodeinfo.BestAddr(s.node.Host.Network().Peerstore().Addrs(c.RemotePeer()))
	}
	monitor := flowrate.Status{Active: true, Start: stat.Opened.UTC(), Duration: time.Since(stat.Opened)}
	return Peer{
		NodeInfo:         newNodeInfo(c.RemotePeer(), told, state),
		IsOutbound:       stat.Direction == network.DirOutbound,
		ConnectionStatus: p2p.ConnectionStatus{Duration: monitor.Duration, SendMonitor: monitor, RecvMonitor: monitor, Channels: []conn.ChannelStatus{}},
		RemoteIP:         ip.String(),
		RemoteAddr:       c.RemoteMultiaddr().String(),
	}
}

func newNodeInfo(id peer.ID, told nodeinfo.Info, state chain.State) NodeInfo {
	other := p2p.DefaultNodeInfoOther{TxIndex: "off", RPCAddress: "tcp://" + cmp.Or(told.RPCAddr, noRPCAddr)}
	if told.TxIndex {
		other.TxIndex = "on"
	}
	return NodeInfo{
		ProtocolVersion: p2p.NewProtocolVersion(version.P2PProtocol, chain.BlockVersion, state.Params.AppVersion),
		ID:              nodeinfo.CometID(id),
		ListenAddr:      cmp.Or(told.ListenAddr, noListenAddr),
		Network:         state.ChainID,
		Version:         cometVersion,
		Channels:        []byte(channels),
		Moniker:         cmp.Or(told.Moniker, id.String()),
		Other:           other,
		PeerID:          id.String(),
	}
}
