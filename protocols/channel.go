// Package protocols is the wire between nodes: the messages, their limits and
// framing, and the streams that carry them to each peer. docs/protocol.md is
// its specification.
package protocols

import "github.com/rowcast/rowcast/chain"

// channel is one long-lived stream to a peer. Each has its own queue and
// writer, so that votes never wait behind rows.
type channel uint8

const (
	stateChannel channel = iota
	dataChannel
	voteChannel
	voteSetBitsChannel
	channelCount
)

type channelSpec struct {
	name     string
	maxFrame int // bytes
	maxQueue int // messages; a peer that lets more pile up is dropped
}

// MaxHeadBytes bounds an encoded head: the widest DAHeader, a commit of the
// most validators, and evidence.
const MaxHeadBytes = 4 << 20

func (c channel) spec() channelSpec {
	return [channelCount]channelSpec{
		stateChannel:       {"state", 1 << 10, 4 * chain.MaxValidators},
		dataChannel:        {"data", MaxHeadBytes + 1<<10, 4096},
		voteChannel:        {"vote", chain.MaxExtensionBytes + 1<<10, 8 * chain.MaxValidators},
		voteSetBitsChannel: {"votesetbits", 2 << 10, 64},
	}[c]
}

func (c channel) String() string { return c.spec().name }
