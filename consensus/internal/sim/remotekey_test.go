package sim

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/signer"
)

// keyMood is how a remote key answers.
type keyMood int

const (
	keyWorks   keyMood = iota
	keyIsSlow          // it signs, and takes up to keyTimeout
	keyIsAway          // nothing is connected
	keyHangs           // it signs, and its answer never comes
	keyRefuses         // with an error
	keyLies            // its signature is of something else
)

// keyTimeout is how long a node waits for an answer.
const keyTimeout = 5 * time.Second

// remoteKey is a key in another process. It outlives its node's crashes and homes,
// and is as strict as TMKMS.
type remoteKey struct {
	signer.Key
	n       *node
	mood    keyMood
	latency time.Duration
	last    ballot // that it has signed

	extended  deed // the last request with an extension
	extension string
}

func (n *node) useRemoteKey(latency time.Duration) {
	n.remoteKey = &remoteKey{Key: signer.Local(n.key(), n.w.genesis.ChainID), n: n, latency: latency}
}

func (k *remoteKey) Reach() error {
	if k.n.w.judge.note("requests to a key that is away", k.mood == keyIsAway); k.mood == keyIsAway {
		return errors.New("no signer is connected")
	}
	return nil
}

func (k *remoteKey) SignProposal(ctx context.Context, p *chain.Proposal) error {
	b := ballot{p.Height, step{p.Round, proposal}, p.BlockID}
	if k.mood == keyLies {
		p.POLRound--
	}
	return k.answer(b, func() error { return k.Key.SignProposal(ctx, p) })
}

func (k *remoteKey) SignVote(ctx context.Context, v *chain.Vote, extend bool) error {
	b := ballotOf(v)
	if asked := (deed{b, k.n.process}); extend {
		if asked == k.extended && string(v.Extension) != k.extension {
			k.n.w.failf("%v has had its application extend %v again", k.n, b)
		}
		k.extended, k.extension = asked, string(v.Extension)
	}
	switch {
	case k.mood != keyLies:
	case extend && k.n.w.chance(0.5):
		v.Extension = []byte("what it pleases")
	default:
		v.Round++
	}
	return k.answer(b, func() error { return k.Key.SignVote(ctx, v, extend) })
}

func (k *remoteKey) answer(b ballot, sign func() error) error {
	w := k.n.w
	w.judge.note("requests to a key that is slow", k.mood == keyIsSlow)
	w.judge.note("requests to a key that hangs", k.mood == keyHangs)
	w.judge.note("requests that a key refuses", k.mood == keyRefuses)
	w.judge.note("requests to a key that lies", k.mood == keyLies)
	k.n.spent += k.latency
	if k.mood == keyRefuses {
		return fmt.Errorf("%w: the key has a mind of its own", chain.ErrSignRefused)
	}
	if k.contradicts(b) {
		if b.height > k.n.dossier.forgotten {
			w.failf("%v asks its key for %v after %v", k.n, b, k.last)
		}
		return chain.ErrSignRefused
	}
	k.last = b
	switch k.mood {
	case keyIsSlow:
		k.n.spent += w.between(0, keyTimeout)
	case keyHangs:
		k.n.spent += keyTimeout
		return context.DeadlineExceeded
	}
	return sign()
}

// contradicts reports whether b goes back, or names a second block in one round.
func (k *remoteKey) contradicts(b ballot) bool {
	switch last := k.last; {
	case b.height != last.height:
		return b.height < last.height
	case b.step == last.step:
		return b != last
	default:
		return b.isBefore(last.step) || b.round == last.round && b.id != last.id && !b.id.IsZero() && !last.id.IsZero()
	}
}
