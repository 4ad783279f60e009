package sim

import (
	"fmt"
	"maps"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus/internal/wal"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/protocols"
)

// judge sees every signature and every commit, and holds the invariants. It
// counts power by itself, so that it does not share a fault with the node.
type judge struct {
	w        *world
	power    map[chain.Address]int64
	total    int64
	votes    map[ballot]map[chain.Address]bool
	signed   map[signing]chain.BlockID
	locks    map[signing]ballot // by node and height
	decided  map[int64]chain.BlockID
	invalid  map[chain.BlockID]string // forged blocks, and what is wrong with each
	tooLarge map[chain.BlockID]bool
	offences map[chain.Offence]bool
	tally    map[string]int // what the run exercised
}

type ballot struct {
	height int64
	round  int32
	kind   chain.VoteType // 0 for a proposal
	id     chain.BlockID
}

// anyPrecommit is the kind under which a round's precommits are counted together.
const anyPrecommit chain.VoteType = 3

func (b ballot) String() string { return fmt.Sprintf("%d/%d for %.8v", b.height, b.round, b.id.Hash) }

type signing struct {
	node *node
	step ballot // without its id
}

func newJudge(w *world) *judge {
	j := &judge{
		w: w, power: map[chain.Address]int64{}, votes: map[ballot]map[chain.Address]bool{},
		signed: map[signing]chain.BlockID{}, locks: map[signing]ballot{}, decided: map[int64]chain.BlockID{},
		invalid: map[chain.BlockID]string{}, tooLarge: map[chain.BlockID]bool{}, tally: map[string]int{},
		offences: map[chain.Offence]bool{},
	}
	for _, v := range w.genesis.Validators {
		j.power[v.PubKey.Address()] = v.Power
		j.total += v.Power
	}
	return j
}

func (j *judge) isQuorum(voters []chain.Address) bool {
	var power int64
	for _, voter := range voters {
		power += j.power[voter]
	}
	return 3*power > 2*j.total
}

func (j *judge) hasQuorum(b ballot) bool { return j.isQuorum(slices.Collect(maps.Keys(j.votes[b]))) }

func (j *judge) hasEnded(height int64, round int32) bool {
	return j.hasQuorum(ballot{height: height, round: round, kind: anyPrecommit})
}

// voted records anyone's vote.
func (j *judge) voted(v *chain.Vote) ballot {
	b := ballot{v.Height, v.Round, v.Type, v.BlockID}
	j.count(b, v.ValidatorAddress)
	if v.Type == chain.Precommit {
		j.count(ballot{height: v.Height, round: v.Round, kind: anyPrecommit}, v.ValidatorAddress)
	}
	return b
}

func (j *judge) count(b ballot, voter chain.Address) {
	if j.votes[b] == nil {
		j.votes[b] = map[chain.Address]bool{}
	}
	j.votes[b][voter] = true
}

// signedBy holds an honest node to the rules, whatever it has forgotten.
func (j *judge) signedBy(n *node, b ballot, logIsSynced bool) {
	if !n.isHonest() {
		return
	}
	if !logIsSynced {
		j.w.failf("%v signs %v before its log is synced", n, b)
	}
	step := signing{n, ballot{height: b.height, round: b.round, kind: b.kind}}
	if before, again := j.signed[step]; again {
		if before != b.id {
			j.w.failf("%v signs twice: %v after %v", n, b, before)
		}
		j.tally["signatures repeated after a crash"]++
		return
	}
	j.signed[step] = b.id
	if b.round > 0 && !j.hasEnded(b.height, b.round-1) {
		j.w.failf("%v is in round %d before a quorum has precommitted in the round before", n, b.round)
	}
	if b.kind == 0 || b.id.IsZero() {
		return
	}
	if flaw, ok := j.invalid[b.id]; ok {
		j.w.failf("%v votes for a block that has %s", n, flaw)
	}
	height := signing{n, ballot{height: b.height}}
	lock, isLocked := j.locks[height]
	switch {
	case b.kind == chain.Precommit:
		j.checkPrecommit(n, b)
		j.locks[height] = b
	case isLocked && lock.id == b.id:
		j.tally["prevotes for a lock"]++
	case isLocked:
		j.checkUnlock(n, lock, b)
	}
}

func (j *judge) checkPrecommit(n *node, b ballot) {
	if !j.hasQuorum(ballot{b.height, b.round, chain.Prevote, b.id}) {
		j.w.failf("%v precommits %v without a polka", n, b)
	}
	if !n.store.isDurable(b.id) {
		j.w.failf("%v precommits %v before the block is durable", n, b)
	}
}

func (j *judge) checkUnlock(n *node, lock, b ballot) {
	for round := lock.round; round < b.round; round++ {
		if j.hasQuorum(ballot{b.height, round, chain.Prevote, b.id}) {
			j.tally["locks given up for a later polka"]++
			return
		}
	}
	j.w.failf("%v prevotes %v against its lock %v", n, b, lock)
}

func (j *judge) committed(n *node, state chain.State, block *chain.Block, commit *chain.Commit) {
	j.w.tracef("%v commits height %d", n, commit.Height)
	j.w.record(n.index, int(commit.BlockID.Hash[0]), int(commit.BlockID.Hash[1]))
	if n.store.synced != len(n.store.writes) {
		j.w.failf("%v executes height %d before its commit is durable", n, commit.Height)
	}
	var signers []chain.Address
	for _, sig := range commit.Signatures {
		if sig.Flag == chain.SigCommit && j.votes[ballot{commit.Height, commit.Round, chain.Precommit, block.ID()}][sig.ValidatorAddress] {
			signers = append(signers, sig.ValidatorAddress)
		}
	}
	if !j.isQuorum(signers) {
		j.w.failf("%v commits height %d without a quorum", n, commit.Height)
	}

	if first, ok := j.decided[commit.Height]; ok {
		if first != commit.BlockID {
			j.w.failf("fork: %v commits %v at height %d, after %v", n, commit.BlockID, commit.Height, first)
		}
		return
	}
	j.decided[commit.Height] = commit.BlockID
	rows, err := j.w.codec.Encode(block.Txs)
	j.w.check(err)
	if rows.Header().Hash() != commit.BlockID.Data.Root || !isAcceptable(block.Txs) || state.ValidateBlock(block) != nil {
		j.w.failf("%v commits an invalid block at height %d", n, commit.Height)
	}
	j.punished(block)
	j.tally["heights"]++
	if commit.Round > 0 {
		j.tally["heights decided after round 0"]++
	}
}

// sent looks at what a node that follows the protocol sends.
func (j *judge) sent(n *node, m protocols.Message) {
	switch m := m.(type) {
	case protocols.WantRows:
		if j.tooLarge[m.BlockID] {
			j.w.failf("%v fetches an oversized block", n)
		}
		if m.Hint {
			j.tally["hints followed"]++
		}
	case protocols.WantTxs:
		j.tally["gaps asked for"]++
	}
}

type watchedLog struct {
	*wal.Log
	dirty bool
}

func (l *watchedLog) Append(height int64, record []byte) {
	l.dirty = true
	l.Log.Append(height, record)
}

func (l *watchedLog) Sync() error {
	l.dirty = false
	return l.Log.Sync()
}

// watchedSigner shows the judge each signature as it is released.
type watchedSigner struct {
	*signer.Signer
	n   *node
	log *watchedLog
}

func (s watchedSigner) SignProposal(p *chain.Proposal) error {
	err := s.Signer.SignProposal(p)
	if err == nil {
		s.n.w.judge.signedBy(s.n, ballot{p.Height, p.Round, 0, p.BlockID}, !s.log.dirty)
	}
	return err
}

func (s watchedSigner) SignVote(v *chain.Vote, extend bool) error {
	w := s.n.w
	if err := s.Signer.SignVote(v, extend); err != nil {
		// A refusal is safe, but here it can only mean that the node has
		// forgotten what it did, and a lost vote can stop a chain.
		w.failf("%v asks for %v %d/%d: %v", s.n, v.Type, v.Height, v.Round, err)
	}
	b := w.judge.voted(v)
	w.judge.signedBy(s.n, b, !s.log.dirty)
	if w.onVote != nil {
		w.onVote(s.n, b)
	}
	return nil
}
