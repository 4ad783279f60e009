package interop

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const signerKills = 9

// signedNode is a node whose key is in CometBFT's priv_val_server.
type signedNode struct {
	*node
	app        *e2eNode // nil with the built-in application
	address    string   // of the signer's socket
	key, state string   // the signer's files
	signer     *process
	lives      []*process
}

func newSignedNode(n *node, scheme string) *signedNode {
	dir := n.t.TempDir()
	s := &signedNode{node: n, address: newEndpoint(n.t, scheme).listen, key: filepath.Join(dir, "key.json"), state: filepath.Join(dir, "state.json")}
	require.NoError(n.t, os.Rename(keyFile(n.home), s.key))
	s.wipeSigner()
	return s
}

func (s *signedNode) wipeSigner() {
	require.NoError(s.t, os.WriteFile(s.state, []byte(`{"height":"0","round":0,"step":0}`), 0o600))
}

func (s *signedNode) startSigner() {
	s.signer = start(s.t, nil, privValServer(s.t), "-addr", s.address, "-chain-id", chainID, "-priv-key", s.key, "-priv-state", s.state)
}

// start has the signer come second, since that dials for only a second.
func (s *signedNode) start() {
	if s.app != nil {
		s.app.start()
	} else {
		s.node.start()
	}
	s.lives = append(s.lives, s.process)
	s.awaitOutput("listening for the signer")
	s.startSigner()
}

// kill ends the node first. priv_val_server never notices that, so it has to go too.
func (s *signedNode) kill() {
	if s.app != nil {
		s.app.kill()
	} else {
		s.node.kill()
	}
	s.signer.kill()
}

func TestPrivValServerSignsThroughKills(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"tcp", "unix"} {
		for _, extensions := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, extensions %t", scheme, extensions), func(t *testing.T) { testPrivValServer(t, scheme, extensions) })
		}
	}
}

// Both validators are needed for each block, so a vote that is lost is a stall, and the other sees every vote.
func testPrivValServer(t *testing.T, scheme string, extensions bool) {
	t.Parallel()
	privValServer(t)
	peer, s := newNode(t), newSignedNode(newNode(t), scheme)
	genesis := newGenesis(peer, s.node)
	for _, n := range []*node{peer, s.node} {
		n.env = append(n.env, "ROWCAST_CONSENSUS_BLOCK_INTERVAL=0s") // so that a kill falls amid the signing
	}
	startPeer := func() { peer.start() }
	if extensions {
		const settings = "vote_extensions_update_height = -1\n"
		genesis.ConsensusParams.ABCI.VoteExtensionsEnableHeight, genesis.AppState = 1, nil
		s.app, startPeer = newE2ENode(s.node, "tcp", settings), newE2ENode(peer, "tcp", settings).start
	}
	join(t, genesis, peer)
	s.run("init", "--genesis", filepath.Join(peer.home, "config", "genesis.json"), "--bootstrap", peer.run("id"), "--signer", s.address)
	startPeer()
	s.start()
	peer.awaitHeight(2)

	for kill := range signerKills {
		time.Sleep(rand.N(50 * time.Millisecond))
		switch kill % 3 {
		case 0:
			s.signer.kill()
			s.startSigner()
		case 1:
			s.kill()
			s.start()
		case 2: // now only the node's record stands against a second signature
			s.kill()
			s.wipeSigner()
			s.start()
		}
		s.awaitHeight(peer.height() + 3)
	}

	last := peer.height()
	require.Equal(t, peer.block(last).BlockID, s.block(last).BlockID)
	require.Equal(t, extensions, len(extenders(t, peer.block(last).Block)) == 2)
	require.NotContains(t, peer.output(), "voted twice")
	for _, life := range s.lives {
		require.NotContains(t, life.output(), "signer refused to sign", "it asked for a conflict, or a step back")
	}
	require.NoFileExists(t, keyFile(s.home))
}
