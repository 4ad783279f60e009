package watch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/home/custody"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

const (
	silenceCheckInterval  = 200 * time.Millisecond
	silenceRepeatInterval = 30 * time.Second
)

// Silence is why this node's key does not sign, with what that was judged from.
type Silence struct {
	custody.Silence // zero if it signs, or has nothing to sign
	standing        signing.Standing
	state           chain.State
	power           int64
	isTrouble       bool // with a remote signer
}

// Judge tells why the key does not sign. The signer is nil on a node that has no key.
func Judge(key *custody.Key, record *signer.Signer, state func() chain.State) (s Silence) {
	if record == nil {
		return s
	}
	// In this order, a vote for the next height cannot seem to be ahead of the state.
	s.standing = record.Standing()
	s.state = state()
	if i, ok := s.state.Validators.IndexOf(record.PubKey().Address()); ok {
		s.power = s.state.Validators.At(i).Power
	}
	height := s.state.Height()
	if s.power > 0 || s.standing.Doubt == signing.Elsewhere || s.standing.Signed > height && !key.IsBelowFloor(height) {
		s.Silence = key.Explain(s.standing, height)
	}
	if trouble := record.Trouble(); trouble != nil && s.power > 0 && s.Reason == "" {
		s.Silence, s.isTrouble = key.ExplainTrouble(trouble), true
	}
	return s
}

// HasPower reports whether the key is a validator's.
func (s Silence) HasPower() bool { return s.power > 0 }

// IsKeyElsewhere reports whether another node has been seen to sign with the key.
func (s Silence) IsKeyElsewhere() bool { return s.standing.Doubt == signing.Elsewhere }

func (s Silence) decidesAlone() bool { return 3*s.power > 2*s.state.Validators.TotalPower() }

// notice is a line of the log about a silence.
type notice struct {
	level                   slog.Level
	message, reason, remedy string
}

// Signing says why the key does not sign, and meanwhile listens for the operator's word.
func (n *Node) Signing(ctx context.Context) error {
	// A healthy chain may take a block's interval and a missing proposer's turn.
	stall := max(minStall, 2*(n.Timeouts.BlockInterval+n.Timeouts.Propose))
	var said notice
	var saidAt, reachedAt time.Time
	var height int64
	return every(ctx, silenceCheckInterval, func(now time.Time) error {
		if n.Executor.IsHalted() {
			return nil // no remedy of the key's would help
		}
		s := n.silence()
		if s.state.Height() != height || now.Before(n.Genesis.Time) {
			height, reachedAt = s.state.Height(), now
		}
		switch news := n.describe(s, now.Sub(reachedAt) >= stall); {
		case news == notice{}:
			if said != news && s.power > 0 {
				n.Log.Info("this validator now signs", "height", height)
			}
			said = news
		case s.isTrouble && news.remedy == said.remedy && now.Sub(saidAt) < stallNewsInterval: // a signer's words may change with each height
		case news != said || now.Sub(saidAt) >= silenceRepeatInterval:
			n.Log.Log(ctx, news.level, news.message, "height", height, "reason", news.reason, "remedy", news.remedy)
			said, saidAt = news, now
		}
		if s.standing.Doubt != signing.NoDoubt || s.standing.Lowest > height {
			return n.hearOperator(ctx)
		}
		return nil
	})
}

// describe names the operator's word only when nothing else is likely to end the
// silence, since that word can be wrong.
func (n *Node) describe(s Silence, isStalled bool) notice {
	if s.Reason == "" {
		return notice{}
	}
	height, doubt := s.state.Height(), s.standing.Doubt
	news := notice{slog.LevelWarn, "this validator is not signing", s.Reason, s.Remedy}
	// A key that is new here begins to sign by itself, at a launch or while the chain moves.
	isNewcomer := !s.isTrouble && doubt <= signing.Unrecorded && (!isStalled || s.state.LastHeight == 0 && !s.decidesAlone())
	switch {
	case doubt == signing.Elsewhere:
		news.level, news.message = slog.LevelError, "THIS VALIDATOR'S KEY IS IN USE ELSEWHERE, so this node has stopped signing"
	case height >= s.standing.Lowest && (isNewcomer || doubt == signing.Vouched):
		news.level, news.message = slog.LevelInfo, "this validator is not signing yet"
	}
	if !s.IsOpenToWord {
		return news
	}
	peers := n.Engine.Status().Peers
	isBehind := n.Syncer.Progress().Active || slices.ContainsFunc(peers, func(p consensus.PeerStatus) bool { return p.Height > height })
	hasPeers := slices.ContainsFunc(peers, func(p consensus.PeerStatus) bool { return p.Height > 0 })
	switch {
	case s.decidesAlone() && !isStalled:
		news.remedy = "it waits a moment for peers that hold later blocks"
	case !hasPeers && !s.decidesAlone():
		news.remedy = "it waits for peers; then " + s.Remedy
	case isStalled && !isBehind:
		news.remedy = fmt.Sprintf("if the chain cannot go on without it, first check that no node, even a stopped or unreachable one, "+
			"has block %d, and that the key runs nowhere else; only then run `%s`; if a node has that block, connect it to this one",
			height, custody.Command(n.Dir, height))
		if !s.decidesAlone() {
			news.remedy = s.Remedy + "; " + news.remedy
		}
	}
	return news
}

// hearOperator honours a request of `rowcast allow-signing`, if one waits.
func (n *Node) hearOperator(ctx context.Context) error {
	request, ok := n.Key.TakeRequest()
	if !ok {
		return nil
	}
	ctx, cancel := context.WithDeadline(ctx, request.Expires)
	defer cancel()
	state, resume, err := n.Engine.Pause(ctx)
	if err != nil {
		return nil // the command gives up too
	}
	outcome := request.Honour(n.Signer, state.LastHeight)
	if outcome != nil && !errors.Is(outcome, signer.ErrBelied) {
		return outcome
	}
	standing := n.Signer.Standing()
	resume(state)
	if outcome == nil {
		n.Log.Info("the operator has allowed signing", "from_height", request.From)
	}
	if err := n.Key.Answer(request, standing, outcome); err != nil {
		n.Log.Warn("cannot answer `rowcast allow-signing`", "err", err)
	}
	return nil
}
