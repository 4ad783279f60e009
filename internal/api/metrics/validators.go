package metrics

import "github.com/rowcast/rowcast/chain"

// showCommit gives the families that have the same name and meaning in CometBFT.
func showCommit(to sink, s Snapshot) {
	to.gauge("consensus_validators_power", "The power of the validators at the height in progress.", s.State.Validators.TotalPower())
	to.gauge("consensus_missing_validators", "Validators that the last block's last commit lacks.", s.Uptime.Missing.Count)
	to.gauge("consensus_missing_validators_power", "The power of the missing validators.", s.Uptime.Missing.Power)
	to.gauge("consensus_byzantine_validators", "Validators against which the last block has evidence of a double vote.", s.Uptime.Byzantine.Count)
	to.gauge("consensus_byzantine_validators_power", "The power that the Byzantine validators had when they offended.", s.Uptime.Byzantine.Power)
}

func showValidators(to sink, s Snapshot) {
	showCommit(to, s)
	to.counter("consensus_offences_total", "Pieces of evidence in executed blocks.", s.Uptime.Offences)
	self := s.Uptime.Self
	if self == nil {
		return
	}
	to = to.with("validator_address", self.String())
	to.gauge("validator_power", "This validator's power at the height in progress.", powerOf(s.State.Validators, *self))
	to.counter("validator_missed_blocks_total", "Executed blocks whose commit lacks this validator.", s.Uptime.Missed)
	if s.Uptime.LastSigned > 0 {
		to.gauge("validator_last_signed_height", "The last block whose commit has this validator's vote for it.", s.Uptime.LastSigned)
	}
	tally := s.Uptime.Tally(*self)
	for vote, blocks := range map[string]int64{"signed": tally.Signed, "nil": tally.Nil, "missed": tally.Missed} {
		to.with("vote", vote).gauge("validator_recent_blocks", "The last 100 blocks, by this validator's entry in their commits.", blocks)
	}
}

func powerOf(validators *chain.ValidatorSet, address chain.Address) int64 {
	if i, ok := validators.IndexOf(address); ok {
		return validators.At(i).Power
	}
	return 0
}
