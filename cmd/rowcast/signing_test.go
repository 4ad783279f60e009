package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

func TestValidatorSignsNothingTwiceAfterAMishapAndVotesAgainByItself(t *testing.T) {
	t.Parallel()
	nodes := proctest.Network(t, 4)
	for _, n := range nodes {
		n.Start()
	}
	awaitFullMesh(nodes)
	peers, victim := nodes[:3], nodes[3]
	awaitSignature(t, victim, peers[0], 0)
	victim.Stop(syscall.SIGTERM)
	backup := filepath.Join(t.TempDir(), "data")
	copyFiles(t, dataOf(victim), backup)
	victim.Start()
	awaitSignature(t, victim, peers[0], lastSigned(t, victim)+1)

	// Each mishap befalls the stopped validator, and returns the home that it goes on in.
	move := func(isInitFirst bool) *proctest.Node {
		n := emptyHome(t)
		args := []string{"init", "--home", n.Home, "--genesis", dirOf(victim).Genesis(), "--bootstrap", peers[0].Addr()}
		if isInitFirst {
			succeed(t, args...)
		}
		if must(t, os.Rename(dirOf(victim).ValidatorKey(), dirOf(n).ValidatorKey())); !isInitFirst {
			succeed(t, args...)
		}
		return n
	}
	for _, c := range []struct {
		name, reason string
		mishap       func() *proctest.Node
	}{
		{"a backup is written back in place", "is a copy", func() *proctest.Node {
			must(t, os.RemoveAll(dirOf(victim).Store()))
			copyFiles(t, backup, victim.Home)
			return victim
		}},
		{"data is lost", "was lost", func() *proctest.Node {
			must(t, os.RemoveAll(dataOf(victim)))
			return victim
		}},
		{"data is replaced by a backup", "is a copy", func() *proctest.Node {
			must(t, os.RemoveAll(dataOf(victim)))
			copyFiles(t, backup, victim.Home)
			return victim
		}},
		{"the key is moved before init", "without its sign state", func() *proctest.Node { return move(false) }},
		{"the key is moved after init", "without its sign state", func() *proctest.Node { return move(true) }},
	} {
		t.Log(c.name)
		victim.Stop(syscall.SIGTERM)
		signed := lastSigned(t, victim)
		victim = c.mishap()
		signalAll(peers, syscall.SIGSTOP)
		startSilent(t, victim, c.reason+".*it waits for peers")
		signalAll(peers, syscall.SIGCONT)
		awaitSignature(t, victim, peers[0], signed)
	}
	expectNoEvidence(t, peers[0])
}

func TestSoleValidatorTakesItsChainBackFromAFollowerAndThenTheOperatorsWord(t *testing.T) {
	t.Parallel()
	sole := proctest.Network(t, 1)[0]
	sole.Start()
	follower := proctest.Join(t, "follower", dirOf(sole).Genesis(), "--bootstrap", sole.Addr())
	follower.Start()
	follower.AwaitHeight(3)
	sole.Stop(syscall.SIGTERM)
	follower.Signal(syscall.SIGSTOP)
	must(t, os.RemoveAll(dataOf(sole)))

	startSilent(t, sole, "first check that no node.* has block 1,.*--from-height 1`")
	follower.Signal(syscall.SIGCONT) // it has that block
	sole.AwaitOutput("--from-height ([2-9]|[1-9][0-9]+)`", 1)
	held := sole.AwaitHeight(3)
	proctest.Start(t, nil, "allow-signing", "--home", sole.Home, "--from-height", fmt.Sprint(held)).Fail("the key cannot sign from height")
	firstMatch(t, fmt.Sprintf("(allowed from height %d)", held+1), obey(t, sole.Output()))

	follower.AwaitHeight(held + 2)
	sole.AwaitOutput("this validator now signs", 1)
	for height := range held + 2 {
		agreedBlock(t, []*proctest.Node{sole, follower}, height+1)
	}
	expectNoEvidence(t, follower)
	expectCalm(t, follower)
}

func TestSignStateAheadOfTheStoreIsExplainedAndNotCurrent(t *testing.T) {
	t.Parallel()
	sole := proctest.Network(t, 1)[0]
	sole.Start()
	sole.AwaitHeight(3)
	sole.Stop(syscall.SIGTERM)
	must(t, os.RemoveAll(dirOf(sole).Store()))

	startSilent(t, sole, `WARN.*the key has signed at height \d+, but this node has come only to height 1`)
	sole.AwaitHeight(0)
	status, err := sole.RPC.Status(t.Context())
	if must(t, err); !status.SyncInfo.CatchingUp {
		t.Error("it claims to be current")
	}
	proctest.Start(t, nil, "allow-signing", "--home", sole.Home, "--from-height", "1").Fail("it has already signed at height")
}

func TestDamagedSignStateIsKeptAndTheNamedCommandsMendIt(t *testing.T) {
	t.Parallel()
	sole := proctest.Network(t, 1)[0]
	sole.Start()
	sole.AwaitHeight(2)
	sole.Stop(syscall.SIGTERM)
	must(t, os.WriteFile(dirOf(sole).SignState(), []byte("rot"), 0o600))
	sole.Start()
	sole.Fail("damaged")
	kept, err := os.ReadFile(firstMatch(t, `kept as (\S+)\.\n`, obey(t, sole.Output())))
	if must(t, err); string(kept) != "rot" {
		t.Errorf("the old file now holds %q", kept)
	}
	firstMatch(t, "(warning: the key's sign state was lost)", succeed(t, "verify", "--home", sole.Home))

	sole.Start()
	sole.AwaitOutput("--from-height", 1)
	height := sole.AwaitHeight(0)
	sole.Stop(syscall.SIGTERM)
	obey(t, sole.Output())
	sole.Start()
	sole.AwaitHeight(height + 2)
}

func TestKeyThatRunsInTwoPlacesIsNoticed(t *testing.T) {
	t.Parallel()
	nodes := proctest.Network(t, 4)
	for _, n := range nodes {
		n.Start()
	}
	first := nodes[3]
	awaitSignature(t, first, nodes[0], 0)
	second := emptyHome(t)
	copyFiles(t, dirOf(first).ValidatorKey(), dirOf(second).ValidatorKey())
	succeed(t, "init", "--home", second.Home, "--genesis", dirOf(first).Genesis(), "--bootstrap", nodes[0].Addr())
	second.Start()
	second.AwaitOutput("level=ERROR.*KEY IS IN USE ELSEWHERE", 1)
	first.Stop(syscall.SIGTERM)
	stopped := lastSigned(t, first)
	second.AwaitHeight(stopped + 4)

	response, err := http.Get("http://" + second.RPCAddr() + "/metrics")
	must(t, err)
	defer response.Body.Close()
	gauges, err := io.ReadAll(response.Body)
	must(t, err)
	firstMatch(t, `(?s)(\nrowcast_signer_key_elsewhere 1\n.*\nrowcast_signer_not_signing 1\n)`, string(gauges))

	obey(t, second.Output())
	awaitSignature(t, second, nodes[0], stopped)
	expectNoEvidence(t, nodes[0])
}

func TestHomeWhereCometBFTHasSignedStartsOnlyAboveThatOrAsAnotherChain(t *testing.T) {
	t.Parallel()
	for name, edit := range map[string][2]string{
		"chain_id":       {`"chain_id": "`, `"chain_id": "new-`},
		"initial_height": {`"initial_height": "1"`, `"initial_height": "8"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n, key := cometHome(t)
			dir := dirOf(n)
			writeGenesis(t, dir.Genesis(), n)
			genesis, text, err := home.ReadGenesis(dir.Genesis())
			must(t, err)
			must(t, os.Mkdir(dataOf(n), 0o700))
			must(t, key.SignVote(genesis.ChainID, &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: 7}))

			const advice = "(CometBFT has signed with this key up to height 7.*a new chain_id, or an initial_height above 7)"
			firstMatch(t, advice, succeed(t, "init", "--home", n.Home))
			startSilent(t, n, advice)
			n.Stop(syscall.SIGTERM)
			firstMatch(t, advice, succeed(t, "verify", "--home", n.Home))
			proctest.Start(t, nil, "allow-signing", "--home", n.Home, "--from-height", "7").Fail("CometBFT has signed")

			must(t, os.WriteFile(dir.Genesis(), []byte(strings.Replace(string(text), edit[0], edit[1], 1)), 0o600))
			n.Start()
			n.AwaitHeight(9)
		})
	}
}

func TestLaunchNeedsNoExtraStep(t *testing.T) {
	t.Parallel()
	assemble := func(newHome func(*testing.T) *proctest.Node) func(*testing.T, int) []*proctest.Node {
		return func(t *testing.T, validators int) (nodes []*proctest.Node) {
			for range validators {
				nodes = append(nodes, newHome(t))
			}
			genesis := filepath.Join(t.TempDir(), "genesis.json")
			writeGenesis(t, genesis, nodes...)
			for _, n := range nodes {
				succeed(t, "init", "--home", n.Home, "--genesis", genesis)
			}
			return nodes
		}
	}
	for name, homes := range map[string]func(*testing.T, int) []*proctest.Node{
		"Rowcast's keys": assemble(func(t *testing.T) *proctest.Node {
			n := emptyHome(t)
			succeed(t, "key", "--home", n.Home)
			return n
		}),
		"CometBFT's keys": assemble(func(t *testing.T) *proctest.Node {
			n, _ := cometHome(t)
			return n
		}),
		"copied homes": func(t *testing.T, validators int) (nodes []*proctest.Node) {
			for _, original := range proctest.Network(t, validators) {
				n := emptyHome(t)
				copyFiles(t, original.Home+"/.", n.Home)
				nodes = append(nodes, n)
			}
			return nodes
		},
	} {
		for _, validators := range []int{1, 4} {
			if name == "copied homes" && validators == 1 {
				continue // that may be a backup from before the launch
			}
			t.Run(fmt.Sprint(validators, " with ", name), func(t *testing.T) {
				nodes := homes(t, validators)
				nodes[0].Start()
				for _, n := range nodes[1:] {
					n.Start("--bootstrap", nodes[0].Addr())
				}
				for _, n := range nodes {
					awaitSignature(t, n, nodes[0], 0)
					expectCalm(t, n)
				}
			})
		}
	}
}

// The others are a quorum, so they launch without it.
func TestValidatorThatIsLateForTheLaunchIsNoCauseForAlarm(t *testing.T) {
	nodes := proctest.Network(t, 4)
	late := emptyHome(t)
	copyFiles(t, nodes[3].Home+"/.", late.Home)
	for _, n := range nodes[:3] {
		n.Start()
	}
	awaitSignature(t, nodes[0], nodes[0], 0)
	late.Start("--bootstrap", nodes[0].Addr())
	awaitSignature(t, late, nodes[0], 0)
	expectCalm(t, late)
}

func TestForkFromAWrongWordIsGivenUpAsThePageSays(t *testing.T) {
	t.Parallel()
	sole := proctest.Network(t, 1)[0]
	backup := proctest.Adopt(t, filepath.Join(t.TempDir(), "backup"))
	copyFiles(t, sole.Home, backup.Home)
	sole.Start()
	sole.AwaitHeight(3)
	sole.Stop(syscall.SIGTERM)

	startSilent(t, backup, "--from-height 1`")
	obey(t, backup.Output())
	backup.AwaitHeight(lastSigned(t, sole) + 1)
	backup.Stop(syscall.SIGTERM)

	must(t, os.RemoveAll(dataOf(backup)))
	must(t, os.Mkdir(dataOf(backup), 0o700))
	copyFiles(t, dirOf(sole).Store(), dataOf(backup))
	succeed(t, "allow-signing", "--home", backup.Home)
	backup.Start()
	backup.AwaitOutput("--from-height", 1)
	height := backup.AwaitHeight(3)
	obey(t, backup.Output())
	backup.AwaitHeight(height + 2)
}
