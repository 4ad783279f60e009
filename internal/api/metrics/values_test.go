package metrics

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/nodeinfo"
	"github.com/rowcast/rowcast/internal/app/executor"
)

func protocolID(r *rig, name string) protocol.ID {
	return protocol.ID("/rowcast/" + r.chain.State.ChainID + "/" + name + "/1.0.0")
}

func TestCometBFTCountsNilAsMissedAndNamesTheBlockThatCarriesTheSignature(t *testing.T) {
	r := newRig(t, "c", 11, 10, 10, 10)
	self := r.chain.State.Validators.At(0)
	own := `{validator_address="` + self.Address.String() + `"}`
	r.expect(map[string]float64{
		"c_consensus_validator_power" + own: 11, "c_consensus_validator_last_signed_height" + own: absent,
		"rowcast_validator_last_signed_height" + own: absent, "c_consensus_num_txs": absent,
	})
	r.commit(chain.SigCommit, true)
	r.commit(chain.SigNil, true)
	r.commit(chain.SigAbsent, false, chain.ValidatorUpdate{PubKey: self.PubKey})
	r.commit(chain.SigCommit, false)
	r.expect(map[string]float64{
		"c_consensus_validator_missed_blocks" + own: 2, "rowcast_validator_missed_blocks_total" + own: 1,
		"c_consensus_validator_last_signed_height" + own: 2, "rowcast_validator_last_signed_height" + own: 1,
		"c_consensus_validator_power" + own: 0, "rowcast_validator_power" + own: 0,
		"c_consensus_missing_validators": 1, "c_consensus_missing_validators_power": 11, "c_consensus_validators_power": 30,
		"c_consensus_num_txs": 2, "c_consensus_block_size_bytes": 500, "c_state_validator_set_updates": 1, "c_state_consensus_param_updates": 0,
		"c_consensus_block_interval_seconds_count": 3, "c_consensus_block_interval_seconds_sum": 3,
		"c_blocksync_latest_block_height": 2, "c_blocksync_total_txs": 4,
	})
}

func TestStepsAndRoundsAreTimedButNotAcrossASync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "c", 10)
		r.step("NewHeight")
		time.Sleep(time.Second)
		r.propose(0, 0)
		time.Sleep(3 * time.Second)
		r.propose(1, 0)
		time.Sleep(2 * time.Second)
		r.step("Commit")
		time.Sleep(500 * time.Millisecond)
		r.commit(chain.SigCommit, false)
		r.step("NewHeight")
		r.expect(map[string]float64{"c_consensus_rounds": 1})

		r.propose(0, 0)
		time.Sleep(time.Hour)
		r.commit(chain.SigCommit, true)
		r.commit(chain.SigCommit, true)
		r.step("NewHeight")
		for _, family := range []string{"rowcast_consensus_step_seconds", "c_consensus_step_duration_seconds"} {
			r.expect(map[string]float64{
				family + `_sum{step="NewHeight"}`: 1, family + `_sum{step="Propose"}`: 5, family + `_count{step="Propose"}`: 2, family + `_sum{step="Commit"}`: 0.5,
			})
		}
		r.expect(map[string]float64{"c_consensus_rounds": 0, "c_consensus_round_duration_seconds_count": 2, "c_consensus_round_duration_seconds_sum": 5.5})
	})
}

func TestDelaysGoByTimestampsAndPowerAndLeaveWithTheirProposer(t *testing.T) {
	r := newRig(t, "c", 40, 30, 20, 10)
	proposer := r.chain.State.Validators.At(3)
	by := `{proposer_address="` + proposer.Address.String() + `"}`
	at := r.propose(0, 3)
	for index, delay := range []time.Duration{3 * time.Second, 4 * time.Second, time.Second, 2 * time.Second} {
		r.vote(chain.Prevote, index, at.Add(delay))
	}
	r.vote(chain.Prevote, 0, at) // a second vote
	r.vote(chain.Precommit, 0, at.Add(5*time.Second))
	r.vote(chain.Precommit, 1, at.Add(6*time.Second))
	r.event(consensus.Event{Kind: "TimeoutWait", Step: "PrecommitWait"})
	r.expect(map[string]float64{
		`c_consensus_round_voting_power_percent{vote_type="prevote"}`: 1, `c_consensus_round_voting_power_percent{vote_type="precommit"}`: 0.7,
		"c_consensus_precommits_counted": 2, "c_consensus_precommits_staking_percentage": 0.7,
	})
	r.propose(1, 0)
	r.expect(map[string]float64{
		"c_consensus_quorum_prevote_delay" + by: 3, "c_consensus_full_prevote_delay" + by: 4, "c_consensus_quorum_precommit_delay" + by: 6,
		`c_consensus_round_voting_power_percent{vote_type="prevote"}`: 0,
	})
	r.commit(chain.SigCommit, false, chain.ValidatorUpdate{PubKey: proposer.PubKey})
	r.commit(chain.SigCommit, false)
	r.step("NewHeight")
	r.expect(map[string]float64{"c_consensus_quorum_prevote_delay" + by: absent})
}

func TestCallsAreTimedUnderBothNames(t *testing.T) {
	r := newRig(t, "c", 10)
	r.OnCall(executor.Call{Method: "FinalizeBlock", Took: 2 * time.Second})
	r.OnCall(executor.Call{Method: "CheckTx", Took: time.Second})
	r.OnCall(executor.Call{Method: "VerifyVoteExtension", Rejected: true})
	r.expect(map[string]float64{
		`rowcast_abci_call_seconds_sum{method="FinalizeBlock"}`:                            2,
		`c_abci_connection_method_timing_seconds_sum{method="finalize_block",type="sync"}`: 2,
		`c_abci_connection_method_timing_seconds_sum{method="check_tx",type="async"}`:      1,
		`c_consensus_vote_extension_receive_count{status="rejected"}`:                      1,
		"c_state_block_processing_time_sum":                                                2000,
	})
}

func TestPeersTrafficIsBoundedAndGoesWithThem(t *testing.T) {
	r := newRig(t, "c", 10)
	r.snapshot.Connected = []peer.ID{"friend"}
	r.OnTraffic("friend", protocolID(r, "data"), 5, 0)
	r.OnTraffic("friend", protocolID(r, "data"), 2, 3)
	r.OnTraffic("friend", protocolID(r, "kad"), 100, 100)
	for i := range 2 * maxMeteredStreams {
		r.OnTraffic(peer.ID(fmt.Sprint(i)), protocolID(r, "vote"), 1, 1)
	}
	if size := len(r.comet.traffic.streams); size != maxMeteredStreams {
		t.Errorf("%d streams", size)
	}
	series := `{chID="0x21",peer_id="` + nodeinfo.CometID("friend") + `"}`
	r.expect(map[string]float64{"c_p2p_peer_receive_bytes_total" + series: 7, "c_p2p_peer_send_bytes_total" + series: 3})
	if size := len(r.comet.traffic.streams); size != 1 {
		t.Errorf("%d streams after a scrape", size)
	}
}

// BenchmarkHeight is all that the metrics hear of a height with 175 validators, but for traffic.
func BenchmarkHeight(b *testing.B) {
	for _, namespace := range []string{"", "cometbft"} {
		b.Run("namespace="+namespace, func(b *testing.B) {
			r := newRig(b, namespace, slices.Repeat([]int64{10}, 175)...)
			vote := &chain.Vote{Height: 1}
			for b.Loop() {
				vote.Round++
				at := r.propose(vote.Round, 0)
				for _, vote.Type = range []chain.VoteType{chain.Prevote, chain.Precommit} {
					for vote.ValidatorIndex = range int32(175) {
						vote.Timestamp = at.Add(time.Duration(vote.ValidatorIndex * 37 % 175))
						r.OnEvent(consensus.Event{Kind: "Vote", Height: 1, Round: vote.Round, Vote: vote})
					}
				}
				for _, step := range []string{"Prevote", "Precommit", "Commit", "NewHeight"} {
					r.step(step)
					r.OnCall(executor.Call{Method: "FinalizeBlock"})
				}
			}
		})
	}
}
