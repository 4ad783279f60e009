package interop

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

// relayer is @confio/relayer on a transfer channel. It runs only while it is called,
// and keeps nothing between calls, so a packet stays in flight for as long as a test likes.
type relayer struct {
	t    *testing.T
	a, b *channelEnd
}

// channelEnd is what the relayer knows of one chain.
type channelEnd struct {
	node       sdkPeer // the one that it asks, which a test may change
	key        string  // its account's private key, in hexadecimal
	Connection string
	Channel    string
}

// openChannel makes clients, a connection and a channel between those nodes' chains.
func openChannel(t *testing.T, a, b sdkPeer) *relayer {
	t.Helper()
	require.DirExists(t, "relayer/node_modules", "`make interop` installs the relayer")
	r := &relayer{t: t, a: newChannelEnd(a), b: newChannelEnd(b)}
	r.run("connect")
	r.run("open")
	return r
}

// newChannelEnd has the node's alice pay for an account of the relayer's own.
func newChannelEnd(node sdkPeer) *channelEnd {
	node.cli("keys", "add", "relayer")
	node.send("tx", "bank", "send", "alice", node.account("relayer", "acc"), "1000000stake")
	return &channelEnd{node: node, key: node.cli("keys", "export", "relayer", "--unarmored-hex", "--unsafe", "--yes")}
}

// relay delivers or times out every pending packet, and brings back the acknowledgements.
func (r *relayer) relay() {
	r.t.Helper()
	r.run("relay")
}

// run notes in the ends what the command has made.
func (r *relayer) run(command string) {
	r.t.Helper()
	args, ends := []string{"relayer/relayer.js", command}, []*channelEnd{r.a, r.b}
	for _, end := range ends {
		args = append(args, fmt.Sprintf(`{"rpc": %q, "key": %q, "connection": %q}`, end.node.url(), end.key, end.Connection))
	}
	output := run(r.t, nil, "node", args...)
	require.NoError(r.t, json.Unmarshal([]byte(output), &ends), output)
}

// transfer sends a packet from a key of this end's node.
func (e *channelEnd) transfer(from, receiver, coin string, flags ...string) {
	e.node.t.Helper()
	e.node.send(append([]string{"tx", "ibc-transfer", "transfer", "transfer", e.Channel, receiver, coin, "--from", from}, flags...)...)
}

// voucher is what the other chain's stake is called on this one.
func (e *channelEnd) voucher() string {
	return fmt.Sprintf("ibc/%X", sha256.Sum256([]byte("transfer/"+e.Channel+"/stake")))
}

// inFlight counts the packets from this end that have been neither acknowledged nor timed out.
func (e *channelEnd) inFlight() int {
	e.node.t.Helper()
	answer := e.node.get("/ibc/core/channel/v1/channels/" + e.Channel + "/ports/transfer/packet_commitments")
	return len(decode[struct{ Commitments []json.RawMessage }](e.node.t, answer).Commitments)
}

// holdings are amounts by denomination.
type holdings map[string]int64

func (p sdkPeer) holdings(address string) holdings {
	p.t.Helper()
	type answer struct {
		Balances []struct {
			Denom  string
			Amount int64 `json:",string"`
		}
	}
	found := holdings{}
	for _, coin := range decode[answer](p.t, p.get("/cosmos/bank/v1beta1/balances/"+address)).Balances {
		found[coin.Denom] = coin.Amount
	}
	return found
}
