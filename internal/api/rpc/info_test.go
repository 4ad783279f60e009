package rpc_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func cometID(t *testing.T, h host.Host) p2p.ID {
	t.Helper()
	key, err := h.Peerstore().PubKey(h.ID()).Raw()
	check(t, err)
	return p2p.PubKeyToID(ed25519.PubKey(key))
}

func TestStatusDescribesTheNodeAndItsChain(t *testing.T) {
	n := startNode(t, withBackend(func(b *rpc.Backend) { b.Moniker = "alice" }))
	first := n.commit([]byte("a=1"))
	last := n.commit()

	_, err := n.comet.Health(t.Context())
	check(t, err)
	got, err := n.comet.Status(t.Context())
	check(t, err)
	equal(t, "id", got.NodeInfo.ID(), cometID(t, n.host))
	equal(t, "network", got.NodeInfo.Network, chaintest.ChainID)
	equal(t, "version", got.NodeInfo.Version[:5], "0.38.")
	equal(t, "moniker", got.NodeInfo.Moniker, "alice")
	equal(t, "listen address", got.NodeInfo.ListenAddr, n.host.Addrs()[0].String())
	equal(t, "RPC address", got.NodeInfo.Other.RPCAddress, "tcp://"+n.server.Addr())
	equal(t, "latest height", got.SyncInfo.LatestBlockHeight, 2)
	equal(t, "latest hash", got.SyncInfo.LatestBlockHash.String(), last.ID().Hash.String())
	equal(t, "latest app hash", string(got.SyncInfo.LatestAppHash), string(last.Header.AppHash))
	equal(t, "latest time", got.SyncInfo.LatestBlockTime.UnixNano(), last.Header.Time.UnixNano())
	equal(t, "earliest height", got.SyncInfo.EarliestBlockHeight, 1)
	equal(t, "earliest hash", got.SyncInfo.EarliestBlockHash.String(), first.ID().Hash.String())
	equal(t, "catching up", got.SyncInfo.CatchingUp, false)
	equal(t, "validator", got.ValidatorInfo.PubKey.Address().String(), chaintest.Key(1).PubKey().Address().String())
	equal(t, "power", got.ValidatorInfo.VotingPower, 3)

	ours, err := n.client.Status(t.Context())
	check(t, err)
	equal(t, "peer ID", ours.NodeInfo.PeerID, n.host.ID().String())
}

func TestANewNodeWithoutAValidatorKeyAnswers(t *testing.T) {
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.ValidatorKey, b.CatchingUp = nil, func() bool { return true }
	}))
	got, err := n.comet.Status(t.Context())
	check(t, err)
	equal(t, "height", got.SyncInfo.LatestBlockHeight, 0)
	equal(t, "catching up", got.SyncInfo.CatchingUp, true)
	equal(t, "key", p2p.PubKeyToID(got.ValidatorInfo.PubKey), cometID(t, n.host))
	equal(t, "power", got.ValidatorInfo.VotingPower, 0)

	block, err := n.comet.Block(t.Context(), nil)
	check(t, err)
	equal(t, "latest block", block.Block, nil)
}

func TestNetInfoNamesPeersWithAnyKindOfKey(t *testing.T) {
	n := startNode(t)
	key, _, err := crypto.GenerateKeyPair(crypto.ECDSA, 0)
	check(t, err)
	usual, unusual := newHost(t), newHost(t, libp2p.Identity(key))
	for _, h := range []host.Host{usual, unusual} {
		check(t, n.host.Connect(t.Context(), peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()}))
	}

	theirs, err := n.comet.NetInfo(t.Context())
	check(t, err)
	ours, err := n.client.NetInfo(t.Context())
	check(t, err)
	equal(t, "number of peers", theirs.NPeers, 2)
	equal(t, "listeners", fmt.Sprint(theirs.Listeners), fmt.Sprintf("[%v/p2p/%v]", n.host.Addrs()[0], n.host.ID()))
	ids := make(map[string]p2p.ID)
	for i, p := range theirs.Peers {
		ids[ours.Peers[i].NodeInfo.PeerID] = p.NodeInfo.ID()
		equal(t, "remote IP", p.RemoteIP, "127.0.0.1")
		equal(t, "outbound", p.IsOutbound, true)
		// These peers tell nothing, as the nodes of older releases do.
		equal(t, "index and RPC", p.NodeInfo.Other, p2p.DefaultNodeInfoOther{TxIndex: "off", RPCAddress: "tcp://0.0.0.0:0"})
	}
	equal(t, "id of an ed25519 peer", ids[usual.ID().String()], cometID(t, usual))
	if id := ids[unusual.ID().String()]; !regexp.MustCompile(`^[0-9a-f]{40}$`).MatchString(string(id)) {
		t.Errorf("the id of an ECDSA peer is %q", id)
	}

	n.commit()
	for _, path := range []string{"/status", "/net_info"} {
		if _, body := n.raw(http.MethodGet, path, ""); strings.Contains(body, `""`) || strings.Contains(body, "null") {
			t.Errorf("strict clients refuse the empty field in %s", body)
		}
	}
}

func TestBlockIsByteForByteWhatCometBFTWouldSend(t *testing.T) {
	n := startNode(t, func(s *setup) { s.genesis.ChainID = `"txs":[` })
	var varied [][]byte
	for _, size := range []int{1, 2, 3, 3071, 3072, 3073, 200_000} {
		varied = append(varied, bytes.Repeat([]byte{0xfb}, size))
	}
	for _, txs := range [][][]byte{nil, varied} {
		block := n.commit(txs...)
		want, err := cmtjson.Marshal(&coretypes.ResultBlock{BlockID: comet.BlockID(block.ID()), Block: comet.Block(block)})
		check(t, err)
		if _, body := n.raw(http.MethodGet, "/block", ""); body != `{"jsonrpc":"2.0","id":-1,"result":`+string(want)+`}` {
			t.Errorf("got %.2000s\nwant %.2000s", body, want)
		}

		got, err := n.comet.Block(t.Context(), &block.Header.Height)
		check(t, err)
		equal(t, "recomputed hash", got.Block.Hash().String(), block.ID().Hash.String())
		got, err = n.client.Block(t.Context(), 0)
		check(t, err)
		equal(t, "number of transactions", len(got.Block.Txs), len(txs))
	}
}

func TestOnlyExecutedHeightsAreShown(t *testing.T) {
	n := startNode(t, func(s *setup) { s.genesis.InitialHeight = 10 })
	n.commit()
	n.decide()

	status, err := n.comet.Status(t.Context())
	check(t, err)
	equal(t, "latest height", status.SyncInfo.LatestBlockHeight, 10)
	latest, err := n.comet.Block(t.Context(), nil)
	check(t, err)
	equal(t, "height of the latest block", latest.Block.Height, 10)
	for height, want := range map[int64]string{
		11: "height 11 must be less than or equal to the current blockchain height 10",
		9:  "height 9 is not available, lowest height is 10",
		0:  "height must be greater than 0, but got 0",
		-1: "height must be greater than 0, but got -1",
	} {
		_, err := n.comet.Block(t.Context(), &height)
		wantError(t, err, "RPC error -32603 - Internal error: "+want)
	}
	_, err = n.client.Block(t.Context(), 11)
	wantError(t, err, "height 11 must be")
}

func TestStreamedResultsAreByteForByteWhatCometBFTWouldSend(t *testing.T) {
	var answer abci.ResponseQuery
	n := startNode(t, withBackend(func(b *rpc.Backend) {
		b.App = appFunc(func(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) { return &answer, nil })
	}))
	same := func(path string, want any) {
		_, body := n.raw(http.MethodGet, path, "")
		equal(t, path, string(decode[reply](t, body).Result), string(must(cmtjson.Marshal(want))))
	}
	answer.Log = "a\u202eb"
	if _, body := n.raw(http.MethodGet, "/abci_query", ""); strings.Contains(body, "\u202e") {
		t.Errorf("a direction character is not escaped in %q", body)
	}
	proof := &cmtcrypto.ProofOps{Ops: []cmtcrypto.ProofOp{{Type: "t"}}}
	for _, answer = range []abci.ResponseQuery{{}, {Key: []byte{}, Value: []byte{}}, {Value: []byte{0xfb}, ProofOps: proof}, {Key: []byte("k"), Log: `"key":null`}} {
		same("/abci_query", &coretypes.ResultABCIQuery{Response: answer})
	}
	for _, txs := range [][]string{nil, {"a=1", "<bad>", "b=2"}} {
		height := n.commitText(txs...).Header.Height
		var stored abci.ResponseFinalizeBlock
		check(t, stored.Unmarshal(must(n.store.Results(height))))
		same("/block_results", &coretypes.ResultBlockResults{Height: height, TxsResults: stored.TxResults, FinalizeBlockEvents: stored.Events, AppHash: stored.AppHash})
	}
}
