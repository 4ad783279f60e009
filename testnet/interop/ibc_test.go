package interop

import (
	"fmt"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// trader is one chain's side of the test.
type trader struct {
	*channelEnd
	other      *trader
	alice, bob string // addresses
	before     int64  // alice's stake
}

func newTrader(end *channelEnd) *trader {
	tr := &trader{channelEnd: end, alice: end.node.account("alice", "acc"), bob: end.node.account("bob", "acc")}
	tr.before = end.node.holdings(tr.alice)["stake"]
	return tr
}

// spent is how much less stake alice has than at first.
func (tr *trader) spent() int64 { return tr.before - tr.node.holdings(tr.alice)["stake"] }

func TestIBCBetweenRowcastAndCometBFT(t *testing.T) {
	t.Parallel()
	ours, theirs := newSDKNetwork(t, "rows-1", 4, nil), newSDKNetwork(t, "comet-1", 1, nil)
	ours.start("rowcast")
	theirs.start("cometbft")
	r := openChannel(t, ours.first(), theirs.first())
	a, b := newTrader(r.a), newTrader(r.b)
	a.other, b.other = b, a
	both := []*trader{a, b}

	// Each sends a packet that arrives, one that is too late by the other chain's height, and one by its time.
	for _, tr := range both {
		tr.transfer("alice", tr.other.bob, "1000stake")
		expiry := tr.other.node.height() + 1
		tr.transfer("alice", tr.other.bob, "200stake", "--absolute-timeouts", "--packet-timeout-height", fmt.Sprint("1-", expiry), "--packet-timeout-timestamp", "0")
		tr.transfer("alice", tr.other.bob, "30stake", "--packet-timeout-timestamp", "1")
		tr.other.node.awaitHeight(expiry)
	}
	expired := time.Now().Add(time.Second) // the relayer rounds a block's time down to seconds
	for _, tr := range both {
		tr.node.awaitBlock("a later time", tr.node.height(), func(b *types.Block) bool { return b.Time.After(expired) })
		require.Equal(t, 3, tr.inFlight())
		require.EqualValues(t, 1230, tr.spent())
	}
	r.relay()
	for _, tr := range both {
		require.Zero(t, tr.inFlight())
		require.Equal(t, holdings{tr.voucher(): 1000}, tr.node.holdings(tr.bob))
		require.EqualValues(t, 1000, tr.spent(), "the late packets are refunded")
	}

	// Vouchers go home, after a change of validators that the client on CometBFT has to follow.
	last := ours.validators[3]
	delegation := last.send("tx", "staking", "delegate", last.account("alice", "val"), "15000000stake", "--from", "alice")
	require.EqualValues(t, 25, ours.first().powers(delegation.Height + 2)[last.address()])
	for _, tr := range both {
		tr.transfer("bob", tr.other.bob, "400"+tr.voucher())
	}
	r.relay()
	for _, tr := range both {
		require.Zero(t, tr.inFlight())
		require.Equal(t, holdings{tr.voucher(): 600, "stake": 400}, tr.node.holdings(tr.bob))
	}
	ours.requireOneChain()
}
