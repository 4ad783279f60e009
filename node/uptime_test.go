package node

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/client"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

// scraped is a node's metrics, by series.
type scraped map[string]float64

func scrape(t *testing.T, n *Node) scraped {
	t.Helper()
	_, text := fetch(t, "http://"+n.RPCAddr()+"/metrics")
	values := scraped{}
	for line := range strings.Lines(text) {
		if i := strings.LastIndexByte(line, ' '); line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
			must(t, err)
			values[line[:i]] = value
		}
	}
	return values
}

// sum adds up the series of a family that have the text among their labels. It is -1 if there are none.
func (s scraped) sum(family, text string) float64 {
	sum, found := 0.0, false
	for series, value := range s {
		if name, labels, _ := strings.Cut(series, "{"); name == family && strings.Contains(labels, text) {
			sum, found = sum+value, true
		}
	}
	if !found {
		return -1
	}
	return sum
}

func (s scraped) expect(t *testing.T, want map[string]int64) {
	t.Helper()
	for family, value := range want {
		if got := s.sum(family, ""); got != float64(value) {
			t.Errorf("%s is %v, want %d", family, got, value)
		}
	}
}

// storedVotes counts a validator's entries in the last commits of the blocks in (after, to].
func storedVotes(t *testing.T, n *Node, validator chain.Address, after, to int64) (tally uptime.Tally, lastSigned int64) {
	index, _ := n.executor.State().Validators.IndexOf(validator)
	for height := max(after, 1) + 1; height <= to; height++ {
		head, err := n.store.Head(height)
		must(t, err)
		switch tally.Blocks++; head.LastCommit.Signatures[index].Flag {
		case chain.SigCommit:
			tally.Signed, lastSigned = tally.Signed+1, height-1
		case chain.SigNil:
			tally.Nil++
		case chain.SigAbsent:
			tally.Missed++
		}
	}
	return tally, lastSigned
}

func TestAValidatorThatWasStoppedShowsInMetricsStatusAndThePage(t *testing.T) {
	c := newCourtChain(t, 4, chain.DefaultParams())
	var nodes []courtNode
	for i := range c.homes {
		c.homes[i].RPC.MetricsNamespace = "cometbft"
		nodes = append(nodes, c.start(c.homes[i], false))
	}
	observer, sleeper, address := nodes[0].Node, nodes[3], c.keys[3].PubKey().Address()
	commit(t, sleeper.Node, "a transaction")
	await.True(t, "all sign a block", func() bool { return sleeper.uptime.View().LastSigned > 0 })
	sleeper.stop()
	stoppedAt := sleeper.Status().Height
	awaitHeight(t, observer, stoppedAt+15)

	seen := scrape(t, observer)
	seen.expect(t, map[string]int64{
		"cometbft_consensus_validators": 4, "cometbft_consensus_validators_power": 40, "cometbft_consensus_validator_power": 10,
		"cometbft_consensus_missing_validators": 1, "cometbft_consensus_missing_validators_power": 10,
		"rowcast_consensus_missing_validators": 1, "rowcast_consensus_missing_validators_power": 10,
		"cometbft_consensus_byzantine_validators": 0, "cometbft_consensus_total_txs": 1, "cometbft_p2p_peers": 2,
	})
	for _, series := range [][2]string{
		{"rowcast_consensus_step_seconds_sum", `step="Commit"`},
		{"rowcast_abci_call_seconds_sum", `method="FinalizeBlock"`},
		{"cometbft_abci_connection_method_timing_seconds_count", `chain_id="court",method="commit",type="sync"`},
		{"cometbft_consensus_proposal_receive_count", `status="accepted"`},
		{"cometbft_consensus_round_duration_seconds_sum", ""},
		{"cometbft_consensus_quorum_prevote_delay", ""},
		{"cometbft_consensus_quorum_precommit_delay", ""},
		{"cometbft_p2p_peer_receive_bytes_total", `chID="0x22"`},
		{"cometbft_p2p_peer_send_bytes_total", `chID="0x21"`},
	} {
		if got := seen.sum(series[0], series[1]); got <= 0 {
			t.Errorf("%v is %v", series, got)
		}
	}

	// It comes back and catches up. Then the others stop, so that all stands still.
	sleeper = c.start(c.homes[3], false)
	await.True(t, "it signs again", func() bool { return sleeper.uptime.View().LastSigned > stoppedAt+15 })
	for _, n := range nodes[:3] {
		n.stop()
	}
	var tally uptime.Tally
	var lastSigned int64
	await.Success(t, "its metrics agree with its store", func(context.Context) error {
		seen = scrape(t, sleeper.Node)
		tally, lastSigned = storedVotes(t, sleeper.Node, address, stoppedAt, int64(seen["rowcast_consensus_height"]))
		for family, want := range map[string]int64{
			"rowcast_validator_missed_blocks_total": tally.Missed, "cometbft_consensus_validator_missed_blocks": tally.Missed + tally.Nil,
			"rowcast_validator_last_signed_height": lastSigned, "cometbft_consensus_validator_last_signed_height": lastSigned + 1,
		} {
			if got := seen.sum(family, `validator_address="`+address.String()); got != float64(want) {
				return fmt.Errorf("%s is %v, want %d", family, got, want)
			}
		}
		return nil
	})
	if tally.Missed < 10 {
		t.Errorf("it missed only %d blocks", tally.Missed)
	}

	// Alone after a restart, it knows the same from its store.
	sleeper.stop()
	c.addrs = nil
	alone := c.start(c.homes[3], false).Node
	rpc, err := client.New(alone.RPCAddr())
	must(t, err)
	defer rpc.Close()
	await.Success(t, "the status, the page and the metrics agree with the store", func(ctx context.Context) error {
		status, err := rpc.Status(ctx)
		if err != nil {
			return err
		}
		height := status.SyncInfo.LatestBlockHeight
		tally, lastSigned = storedVotes(t, alone, address, height-uptime.Window, height)
		var page struct{ Strips []struct{ Marks string } }
		_, text := fetch(t, "http://"+alone.RPCAddr()+"/ui/uptime")
		must(t, json.Unmarshal([]byte(text), &page))
		marks := page.Strips[0].Marks
		tally.Proposed = int64(strings.Count(marks, "S") + strings.Count(marks, "N") + strings.Count(marks, "M"))
		seen = scrape(t, alone)
		if status.Uptime == nil || *status.Uptime != tally || int64(strings.Count(strings.ToLower(marks), "m")) != tally.Missed ||
			seen.sum("rowcast_validator_recent_blocks", `vote="missed"`) != float64(tally.Missed) ||
			seen.sum("rowcast_validator_last_signed_height", "") != float64(lastSigned) || seen.sum("cometbft_consensus_block_size_bytes", "") <= 0 {
			return fmt.Errorf("the status has %+v and the page %s, want %+v, last signed at %d", status.Uptime, marks, tally, lastSigned)
		}
		return nil
	})
}
