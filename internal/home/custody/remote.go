package custody

import (
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

func readHeld(dir home.Dir, chainID string) (_ signer.Key, isRowcasts bool, _ error) {
	if dir.HasRemoteKey() {
		public, _, err := dir.ValidatorPubKey()
		return publicHalf(public), false, err
	}
	private, isRowcasts, err := dir.ReadValidatorKey()
	return signer.Local(private, chainID), isRowcasts, err
}

var errPublicHalf = errors.New("the home has only the public half of the key")

// publicHalf lets a command open the sign state of a key that it cannot reach.
type publicHalf chain.PubKey

func (k publicHalf) PubKey() chain.PubKey                              { return chain.PubKey(k) }
func (publicHalf) Reach() error                                        { return errPublicHalf }
func (publicHalf) SignProposal(context.Context, *chain.Proposal) error { return errPublicHalf }
func (publicHalf) SignVote(context.Context, *chain.Vote, bool) error   { return errPublicHalf }

// Expected returns the key that a remote signer must have: the one noted in the home, or
// else the one that has signed there. It is zero if only the signer can tell.
func Expected(dir home.Dir, files vfs.FS) (chain.PubKey, error) {
	if !dir.HasRemoteKey() {
		return signer.SignedBy(files, dir.SignState()), nil
	}
	key, _, err := dir.ValidatorPubKey()
	return key, err
}

// InitForSigner is [Key.Init] for whichever key a remote signer turns out to have.
func InitForSigner(dir home.Dir) error {
	if dir.HasRun() || home.Exists(dir.SignState()) {
		return nil
	}
	return signer.CreateFor(vfs.Default, dir.SignState(), chain.PubKey{}, signing.Untried)
}

// ExplainTrouble tells of a remote key that does not sign.
func (k *Key) ExplainTrouble(trouble error) Silence {
	return Silence{
		Reason: "remote signer: " + trouble.Error(),
		Remedy: fmt.Sprintf("it follows the chain, and votes as soon as a signer with the key in %s signs for chain %q", k.dir.RemoteKey(), k.chainID),
	}
}
