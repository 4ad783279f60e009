package sim

import (
	"fmt"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
)

// judge sees every signature, delivery and execution, and holds the invariants.
// It counts power, rotates proposers and remembers locks by itself, so that it
// shares no fault with the node. The judge_*_test.go files have its rules.
type judge struct {
	w       *world
	rosters []roster // by height

	votes      map[ballot]*poll
	reached    map[int64][]step // how far each seat has voted at a height
	polkas     []ballot         // for blocks and for nil, whether or not any node has seen them
	genuine    map[chain.Signature]cast
	extensions map[chain.Signature]extension
	signed     map[signature]deed // by the honest
	locks      map[tenure]ballot  // each honest key's latest precommit for a block

	decided  []*chain.Head
	flaws    map[chain.BlockID]string // what is wrong with each block that nobody may vote for
	tooLarge map[chain.BlockID]bool
	docket

	tally map[string]int // what the run exercised
}

func newJudge(w *world) *judge {
	return &judge{
		w: w, votes: map[ballot]*poll{}, reached: map[int64][]step{}, genuine: map[chain.Signature]cast{},
		extensions: map[chain.Signature]extension{}, signed: map[signature]deed{}, locks: map[tenure]ballot{},
		flaws: map[chain.BlockID]string{}, tooLarge: map[chain.BlockID]bool{}, docket: newDocket(), tally: map[string]int{},
	}
}

// dossier is what the judge knows of one node, whatever the node has forgotten.
type dossier struct {
	accepted   map[extension]bool // by its application
	synced     map[int64]bool     // heights that it last had from blocksync
	asked      int64              // the highest height at which it has asked for a signature
	lock       ballot             // the latest that its sign state must have
	proposed   ballot             // the latest step at which it has asked to sign a proposal
	signatures int                // new ones, in all its lives
	restoredAt int64              // the height in progress when a backup was last put back
	forgotten  int64              // the last height of which its sign state may lack a signature
	lostBlocks []chain.BlockID    // that were durable once
	isCopy     bool               // another node has the same key, and the right to it
	divergedAt int64              // the height that its application got wrong, or 0
}

func newDossier() dossier { return dossier{accepted: map[extension]bool{}, synced: map[int64]bool{}} }

// proposal is the kind of a ballot that is not a vote.
const proposal chain.VoteType = 0

// step is a place in a height at which a key signs once.
type step struct {
	round int32
	kind  chain.VoteType
}

func (s step) isBefore(o step) bool {
	return s.round < o.round || s.round == o.round && s.kind < o.kind
}

// ballot is what a vote or a proposal says.
type ballot struct {
	height int64
	step
	id chain.BlockID
}

func ballotOf(v *chain.Vote) ballot { return ballot{v.Height, step{v.Round, v.Type}, v.BlockID} }

func (b ballot) String() string {
	return fmt.Sprintf("%s %d/%d for %.6v", [...]string{"proposal", "prevote", "precommit"}[b.kind], b.height, b.round, b.id.Hash)
}

func (b ballot) prevoteIn(round int32) ballot {
	return ballot{b.height, step{round, chain.Prevote}, b.id}
}

// tenure is a key at a height.
type tenure struct {
	seat   int
	height int64
}

// signature is a key's one chance to sign at a step.
type signature struct {
	tenure
	step
}

// deed is what a key has signed at a step, and in which life of which node.
type deed struct {
	ballot
	by *process
}

// cast is what a genuine signature covers.
type cast struct {
	ballot
	seat  int
	stamp int64
}

// extension is what a genuine signature of an extension covers.
type extension struct {
	tenure
	round int32
	data  string
}

// poll is who has cast a ballot, and whose votes have reached each node.
type poll struct {
	cast  seats
	votes []*chain.Vote
	heard []seats
}

func (j *judge) seatOf(v *chain.Vote) int { return j.w.plan.seats[v.ValidatorAddress] }

func (j *judge) extensionOf(v *chain.Vote) extension {
	return extension{tenure{j.seatOf(v), v.Height}, v.Round, string(v.Extension)}
}

func (j *judge) castOf(v *chain.Vote) cast {
	return cast{ballotOf(v), j.seatOf(v), v.Timestamp.UnixMilli()}
}

// undecided is the first height that no node has executed.
func (j *judge) undecided() int64 { return j.w.plan.initial + int64(len(j.decided)) }

// voted records anyone's vote, as it is signed.
func (j *judge) voted(by *node, v *chain.Vote) {
	b, seat := ballotOf(v), j.seatOf(v)
	if j.votes[b] == nil {
		j.votes[b] = &poll{}
	}
	hadQuorum := j.hasQuorum(b)
	if j.votes[b].cast = j.votes[b].cast.with(seat); b.kind == chain.Prevote && !hadQuorum && j.hasQuorum(b) {
		j.polkas = append(j.polkas, b)
	}
	j.votes[b].votes = append(j.votes[b].votes, v)
	j.hears(by, v)
	if j.reached[b.height] == nil {
		j.reached[b.height] = make([]step, len(j.w.plan.keys))
	}
	if last := &j.reached[b.height][seat]; last.isBefore(b.step) {
		*last = b.step
	}
	j.genuine[v.Signature] = j.castOf(v)
	if len(v.ExtensionSignature) > 0 {
		j.extensions[chain.Signature(v.ExtensionSignature)] = j.extensionOf(v)
	}
}

func (j *judge) isGenuine(v *chain.Vote) bool { return j.genuine[v.Signature] == j.castOf(v) }

// isWellFormed spares the commonest messages of attackers a trip through the wire format.
func (j *judge) isWellFormed(m protocols.Message) bool {
	v := voteIn(m)
	return v != nil && j.isGenuine(v) && len(v.ExtensionSignature) == 0
}

// delivered looks at a message that a node has not refused.
func (j *judge) delivered(n *node, m protocols.Message) {
	if v := voteIn(m); v != nil && j.isGenuine(v) {
		j.hears(n, v)
		j.sighted(n, v)
	}
}

func voteIn(m protocols.Message) *chain.Vote {
	switch m := m.(type) {
	case protocols.Vote:
		return m.Vote
	case protocols.Dissent:
		return m.Vote
	}
	return nil
}

func (j *judge) hears(n *node, v *chain.Vote) {
	p := j.votes[ballotOf(v)]
	for len(p.heard) <= n.index {
		p.heard = append(p.heard, seats{})
	}
	p.heard[n.index] = p.heard[n.index].with(j.seatOf(v))
}

func (j *judge) heardBy(n *node, b ballot) seats {
	if p := j.votes[b]; p != nil && n.index < len(p.heard) {
		return p.heard[n.index]
	}
	return seats{}
}

// hasSeenQuorum reports whether a quorum for a ballot has reached a node, in any of its lives.
func (j *judge) hasSeenQuorum(n *node, b ballot) bool {
	return j.w.plan.at(b.height).isQuorum(j.heardBy(n, b))
}

// hasQuorum reports whether a quorum has cast a ballot, whoever knows of it.
func (j *judge) hasQuorum(b ballot) bool {
	return j.votes[b] != nil && j.w.plan.at(b.height).isQuorum(j.votes[b].cast)
}

func (j *judge) polkasBefore(height int64, round int32) []ballot {
	return slices.DeleteFunc(slices.Clone(j.polkas), func(b ballot) bool { return b.height != height || b.round >= round })
}

// hasQuorumReached reports whether a quorum has voted at a step or beyond it.
func (j *judge) hasQuorumReached(height int64, s step) bool {
	var there seats
	for seat, last := range j.reached[height] {
		if !last.isBefore(s) {
			there = there.with(seat)
		}
	}
	return j.w.plan.at(height).isQuorum(there)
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
	case protocols.Dissent:
		j.tally["dissent sent"]++
	case protocols.SignOfLife:
		j.tally["signs of life sent"]++
	case protocols.NewRoundStep:
		j.note("early messages dropped", !m.KeepsEarly)
	case protocols.RollCall:
		j.tally["roll calls sent"]++
	case protocols.WantTxs:
		j.tally["gaps asked for"]++
	}
}
