package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/host"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
	"github.com/rowcast/rowcast/protocols"
)

// decisive is a power with which a validator decides alone and always proposes.
// Of two that have it, neither can do without the other.
const decisive = 1_000_000

func TestNewcomerSyncsPastALiarAndADeathAndThenVotes(t *testing.T) {
	if testing.Short() {
		t.Skip("syncs 5,000 blocks")
	}
	t.Parallel()
	const blocks = 5000
	h := newHistory(t, "kvstore")
	gateway, doomed, validator := h.join("gateway"), h.join("doomed"), h.join("validator")
	h.build(blocks, func(height int64) [][]byte {
		txs := [][]byte{fmt.Appendf(nil, "key%d=genuine", height)}
		switch turn := int(height / 500); {
		case height%500 == 250: // before long, none of the genesis is left
			txs = append(txs, powerTx(chaintest.Key(turn+4).PubKey(), int64(turn+2)), powerTx(chaintest.Key(turn).PubKey(), 0))
		case height == blocks-1:
			txs = append(txs, powerTx(validatorKey(t, validator), decisive))
		}
		return txs
	})
	for _, n := range []*proctest.Node{gateway, doomed, validator} {
		h.giveTo(n)
		// A few hundred blocks a second each, so that the second half takes seconds.
		n.Env = append(n.Env, "ROWCAST_BLOCKSYNC_SERVE_RATE=2500000")
		if n == gateway {
			n.Start()
		} else {
			n.Start("--bootstrap", gateway.Addr())
		}
	}
	liar := startLiar(t, h, gateway.Addr())
	gateway.AwaitPeers(3)

	newcomer := h.join("newcomer", "--bootstrap", gateway.Addr())
	newcomer.Start()
	newcomer.AwaitOutput(`banning peer" peer=`+liar.String(), 1)
	newcomer.AwaitPeers(3)
	newcomer.AwaitHeight(blocks / 2)
	doomed.Kill()
	status, err := newcomer.RPC.Status(t.Context())
	must(t, err)
	if info := status.SyncInfo; info.LatestBlockHeight >= blocks || !info.CatchingUp {
		t.Fatalf("when its peer died, the newcomer was at height %d with catching_up %v", info.LatestBlockHeight, info.CatchingUp)
	}
	newcomer.AwaitHeight(blocks + 1)
	awaitCurrent(newcomer)
	for height := int64(1); height <= blocks; height += 49 {
		agreedBlock(t, []*proctest.Node{validator, newcomer}, height)
	}
	if bans := strings.Count(newcomer.Output(), "banning peer"); bans != 1 {
		t.Errorf("the newcomer banned %d peers, want the liar alone", bans)
	}

	gateway.Kill()
	send(t, newcomer, powerTx(validatorKey(t, newcomer), decisive))
	awaitSignature(t, newcomer, validator, blocks)

	// It returns on another port, so only the peers that it saved can bring it back.
	newcomer.Stop(syscall.SIGTERM)
	stalled := validator.AwaitHeight(0)
	newcomer.Start()
	newcomer.AwaitHeight(stalled + 3)
	awaitCurrent(newcomer)
}

func awaitCurrent(n *proctest.Node) {
	n.Await("says that it is current", func(ctx context.Context) error {
		status, err := n.RPC.Status(ctx)
		if err == nil && status.SyncInfo.CatchingUp {
			err = errors.New("it is catching up")
		}
		return err
	})
}

// startLiar joins the network, and serves genuine heads and commits with forged
// transactions.
func startLiar(t *testing.T, h *history, bootstrap string) peer.ID {
	store := h.openStore()
	peers, err := host.ParsePeers([]string{bootstrap})
	must(t, err)
	liar, err := host.New(host.Config{
		ChainID: h.genesis.ChainID, Bootstrap: peers, Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
	})
	must(t, err)
	liar.Handle(protocols.SyncProtocol, func(stream network.Stream) {
		defer stream.Close()
		out, request, err := protocols.AcceptSync(stream, h.genesis.Hash(), protocols.SyncStatus{Base: 1, Height: store.Height()})
		if err != nil {
			return
		}
		for i := range int64(request.Count) {
			if sendForged(out, store, request.From+i) != nil {
				break
			}
		}
		_ = out.Flush()
	})
	var running sync.WaitGroup
	running.Go(func() {
		if err := liar.Run(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		running.Wait()
		must(t, errors.Join(liar.Close(), store.Close()))
	})
	return liar.ID()
}

func sendForged(out *protocols.SyncServer, store *datastore.Store, height int64) error {
	meta, metaErr := store.Meta(height)
	head, headErr := store.Head(height)
	commit, commitErr := store.Commit(height)
	if err := errors.Join(metaErr, headErr, commitErr); err != nil {
		return err
	}
	err := out.Block(head, commit)
	for i := 0; i < meta.DataRows && err == nil; i++ {
		row, readErr := store.Row(height, meta.ID.Data, i)
		err = errors.Join(readErr, out.Row(bytes.ReplaceAll(row.Data, []byte("genuine"), []byte("forgery"))))
	}
	return err
}

func TestPausedValidatorReturnsByBlocksyncAndVotesAgain(t *testing.T) {
	if testing.Short() {
		t.Skip("decides hundreds of blocks")
	}
	t.Parallel()
	h := newHistory(t, "kvstore")
	leader, sleeper := h.join("leader"), h.join("sleeper")
	h.build(2, func(height int64) [][]byte {
		if height == 2 {
			return nil
		}
		return [][]byte{powerTx(validatorKey(t, leader), decisive), powerTx(validatorKey(t, sleeper), decisive)}
	})
	for _, n := range []*proctest.Node{leader, sleeper} {
		h.giveTo(n)
		n.Env = append(n.Env, "ROWCAST_CONSENSUS_BLOCK_INTERVAL=2ms")
	}
	leader.Start()
	sleeper.Start("--bootstrap", leader.Addr())
	awaitSignature(t, sleeper, leader, 2)
	setPower := func(power int64) (effective int64) {
		result, err := leader.RPC.BroadcastTxCommit(t.Context(), powerTx(validatorKey(t, sleeper), power))
		must(t, err)
		if result.CheckTx.IsErr() || result.TxResult.IsErr() {
			t.Fatalf("the update was refused: %+v", result)
		}
		return result.Height + 2
	}

	paused := leader.AwaitHeight(setPower(1))
	sleeper.Signal(syscall.SIGSTOP)
	const synced = `msg="back to consensus"`
	syncs := strings.Count(sleeper.Output(), synced)
	leader.AwaitHeight(paused + 500)
	needed := setPower(decisive + 1)
	sleeper.Signal(syscall.SIGCONT)

	sleeper.AwaitOutput(synced, syncs+1)
	awaitSignature(t, sleeper, leader, needed)
	awaitCurrent(sleeper)
	agreedBlock(t, []*proctest.Node{leader, sleeper}, needed)
	if strings.Contains(leader.Output(), "voted twice") {
		t.Error("the validator signed twice")
	}
}

func TestNodeOfAnotherGenesisIsToldSo(t *testing.T) {
	t.Parallel()
	ours, theirs := newHistory(t, "kvstore"), newHistory(t, "kvstore")
	theirs.genesis.Validators[0].Power++
	theirs.writeGenesis()
	member := theirs.join("member")
	member.Start()
	stranger := ours.join("stranger", "--bootstrap", member.Addr())
	stranger.Start()
	stranger.AwaitOutput(`level=WARN .*different genesis.*`+ours.genesis.Hash().String(), 1)
}

func TestNodeThatReachesNoPeerKeepsWarning(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a second warning")
	}
	port, release, err := proctest.ReservePorts(1)
	must(t, err)
	t.Cleanup(release)
	nobody := fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/12D3KooWNkT7apFPXFu96ZgNNA3eVoCabCAdT3WD9dSqZLhuQxWw", port)
	lonely := newHistory(t, "kvstore").join("lonely", "--bootstrap", nobody)
	lonely.Start()
	t.Parallel() // only now, so that the time between warnings passes during other tests
	lonely.AwaitOutput(`level=WARN msg="no peer is reachable.*connection refused`, 2)
	status, err := lonely.RPC.Status(t.Context())
	must(t, err)
	if !status.SyncInfo.CatchingUp {
		t.Error("a node with no peers says that it is current")
	}
}
