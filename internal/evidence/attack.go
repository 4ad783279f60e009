package evidence

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/comet"
)

// More verdicts that depend on how far a node has got, or on its side of a fork.
var (
	errOff      = errors.New("this chain has not turned on evidence of attacks on light clients")
	errGenuine  = errors.New("the conflicting header is this chain's own")
	errCulprits = errors.New("it names the wrong culprits")
)

type offenceSet map[chain.Offence]bool

func (s offenceSet) add(e *chain.Evidence) {
	for _, o := range e.Offences() {
		s[o] = true
	}
}

// A charge is what the chain makes of a forged block and a common height,
// provided that the block's signatures are good.
type charge struct {
	forged *types.LightBlock
	common *chain.ValidatorSet
	// proof is the evidence with the chain's own claims, and no priorities.
	proof *chain.Evidence
	// isEarly means that no block can have it yet. Until the next block has shown
	// who signed ours, proof may name too many culprits.
	isEarly bool
}

// verifyAttack judges evidence in a block, after the offences that the block has
// before it, and adds to those. It gives errPunished only for what is otherwise good.
func (c Checker) verifyAttack(state chain.State, claim *chain.Evidence, inBlock offenceSet) error {
	ch, err := c.accuse(state, claim.Attack)
	if err != nil {
		return err
	}
	if ch.isEarly {
		return fmt.Errorf("%w: the commit of block %d is in no block so far", errEarly, ch.forged.Height)
	}
	if err := cmp.Or(ch.checkClaims(claim), ch.checkCulprits(claim)); err != nil {
		return err
	}
	if err := ch.checkSignatures(); err != nil {
		return err
	}
	defer inBlock.add(claim)
	return c.anyUnpunished(state, claim, inBlock)
}

// accuse does all but the signatures, which take far longer.
func (c Checker) accuse(state chain.State, a *chain.Attack) (*charge, error) {
	if !state.Params.AttacksEnabled() {
		return nil, fmt.Errorf("%w: once no node runs a release that cannot read it, set the consensus parameter evidence.max_age_duration to %d ns, "+
			"which is one over whole seconds", errOff, max(time.Second, state.Params.EvidenceMaxAge.Truncate(time.Second))+1)
	}
	forged, err := comet.ParseForged(a.Forged)
	if err != nil {
		return nil, err
	}
	if forged.ChainID != state.ChainID {
		return nil, fmt.Errorf("the conflicting header is of chain %.60q", forged.ChainID)
	}
	blockTime, err := c.unexpired(state, a.CommonHeight)
	if err != nil {
		return nil, err
	}
	common, err := c.History.Voters(a.CommonHeight)
	if err != nil {
		return nil, unreadable(err)
	}
	ch := &charge{forged: forged, common: common, proof: &chain.Evidence{
		Attack: &chain.Attack{Forged: a.Forged, CommonHeight: a.CommonHeight}, TotalVotingPower: common.TotalPower(), Timestamp: blockTime,
	}}
	trusted, err := ch.trustedSigners()
	if err != nil {
		return nil, err
	}
	culprits, err := c.blame(state, ch, trusted)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(culprits, func(a, b chain.Validator) int {
		return cmp.Or(cmp.Compare(b.Power, a.Power), bytes.Compare(a.Address[:], b.Address[:]))
	})
	ch.proof.Attack.Culprits = culprits
	return ch, nil
}

// trustedSigners gives the common validators that the forged commit has, if it
// has enough of them, and of its own, to deceive a light client.
func (ch *charge) trustedSigners() (signers []chain.Validator, err error) {
	var own, ownTotal, trusted int64
	counted := chain.NewBits(ch.common.Len())
	for i, v := range ch.forged.ValidatorSet.Validators {
		ownTotal += v.VotingPower
		sig := ch.forged.Commit.Signatures[i]
		if sig.BlockIDFlag != types.BlockIDFlagCommit {
			continue
		}
		if !bytes.Equal(sig.ValidatorAddress, v.Address) {
			return nil, fmt.Errorf("entry %d of the conflicting commit is not that of its validator", i)
		}
		own += v.VotingPower
		// An address is the hash of a key, so the common set has the very same key.
		if index, ok := ch.common.IndexOf(chain.Address(v.Address)); ok && !counted.Has(index) {
			counted.Set(index)
			signer := ch.common.At(index)
			signer.Priority = 0
			signers, trusted = append(signers, signer), trusted+signer.Power
		}
	}
	if total := ch.common.TotalPower(); 3*trusted <= total {
		return nil, fmt.Errorf("its signers had power %d of %d at the common height, not over a third", trusted, total)
	}
	if 3*own <= 2*ownTotal {
		return nil, fmt.Errorf("the conflicting commit has power %d of %d, not over two thirds", own, ownTotal)
	}
	return signers, nil
}

// blame finds those who did what no honest validator does.
func (c Checker) blame(state chain.State, ch *charge, trusted []chain.Validator) ([]chain.Validator, error) {
	h := ch.forged.Header
	if h.Height > state.LastHeight {
		// Time only grows, so no valid block of that height can be so old.
		if h.Time.After(state.LastTime) {
			return nil, fmt.Errorf("%w: the last block is %d, and the conflicting one is both higher and later", errEarly, state.LastHeight)
		}
		return trusted, nil
	}
	ours, err := c.History.Trace(h.Height)
	switch {
	case errors.Is(err, datastore.ErrNotFound):
		return nil, fmt.Errorf("%w at height %d, or an older release has pruned that block", errOff, h.Height)
	case err != nil:
		return nil, unreadable(err)
	case bytes.Equal(ch.forged.Commit.BlockID.Hash, ours.Hash[:]):
		return nil, errGenuine
	case !ours.Derives(h.ValidatorsHash, h.NextValidatorsHash, h.ConsensusHash, h.AppHash, h.LastResultsHash): // lunatic
		if ch.proof.Height() == h.Height {
			return nil, errors.New("the conflicting header does not follow from the chain, so the common height must be below it")
		}
		return trusted, nil
	}
	// The store may be ahead of the state, and must then not be believed.
	ch.isEarly = h.Height == state.LastHeight
	if !ch.isEarly && ch.forged.Commit.Round != ours.Round { // amnesia: honest validators may have signed both
		return nil, nil
	}
	var twice []chain.Validator // equivocation, by a set that is ours
	for i, v := range ch.forged.ValidatorSet.Validators {
		if ch.forged.Commit.Signatures[i].BlockIDFlag == types.BlockIDFlagCommit && (ch.isEarly || ours.Signers.Has(i)) {
			twice = append(twice, chain.Validator{Address: chain.Address(v.Address), PubKey: chain.PubKey(v.PubKey.Bytes()), Power: v.VotingPower})
		}
	}
	return twice, nil
}

// checkSignatures checks every precommit for the forged block. The common
// validators' come first, so that nobody can cause much work without their keys.
// Precommits for nil prove nothing, and no light client looks at them.
func (ch *charge) checkSignatures() error {
	commit := ch.forged.Commit
	for _, wantTrusted := range [...]bool{true, false} {
		for i, v := range ch.forged.ValidatorSet.Validators {
			_, isTrusted := ch.common.IndexOf(chain.Address(v.Address))
			if sig := commit.Signatures[i]; isTrusted == wantTrusted && sig.BlockIDFlag == types.BlockIDFlagCommit &&
				!v.PubKey.VerifySignature(commit.VoteSignBytes(ch.forged.ChainID, int32(i)), sig.Signature) {
				return fmt.Errorf("the precommit of validator %v for the conflicting block has a bad signature", v.Address)
			}
		}
	}
	return nil
}

func (ch *charge) checkClaims(claim *chain.Evidence) error {
	switch want := ch.proof; {
	case !claim.Timestamp.Equal(want.Timestamp):
		return fmt.Errorf("it has time %v, but block %d has %v", claim.Timestamp, claim.Height(), want.Timestamp)
	case claim.TotalVotingPower != want.TotalVotingPower:
		return fmt.Errorf("it has a total power of %d, but height %d had %d", claim.TotalVotingPower, claim.Height(), want.TotalVotingPower)
	}
	return nil
}

// checkCulprits leaves out priorities, which no light client can know.
func (ch *charge) checkCulprits(claim *chain.Evidence) error {
	got, want := claim.Attack.Culprits, ch.proof.Attack.Culprits
	if len(got) != len(want) {
		return fmt.Errorf("%w: it has %d, and its signatures show %d", errCulprits, len(got), len(want))
	}
	for i, v := range want {
		if got[i].PubKey != v.PubKey || got[i].Power != v.Power {
			return fmt.Errorf("%w: number %d is %v with power %d, want %v with %d", errCulprits, i, got[i].Address, got[i].Power, v.Address, v.Power)
		}
	}
	return nil
}

// amend gives the claim if it is right, and else the evidence that is.
func (ch *charge) amend(claim *chain.Evidence) *chain.Evidence {
	if ch.checkClaims(claim) == nil && (ch.isEarly || ch.checkCulprits(claim) == nil) {
		return claim
	}
	return ch.proof
}

// anyUnpunished checks that e has an offence that is neither committed nor taken.
// One is enough, or forgers could shield each other by owning up to a few signatures.
func (c Checker) anyUnpunished(state chain.State, e *chain.Evidence, taken offenceSet) error {
	for _, o := range e.Offences() {
		if taken[o] {
			continue
		}
		if err := c.unpunished(state, o); !errors.Is(err, errPunished) {
			return err
		}
	}
	return errPunished
}
