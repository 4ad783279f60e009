package host

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// nopTracer is embedded by a pubsub.RawTracer that wants only a few events.
type nopTracer struct{}

func (nopTracer) Join(string)                                          {}
func (nopTracer) ValidateMessage(*pubsub.Message)                      {}
func (nopTracer) DuplicateMessage(*pubsub.Message)                     {}
func (nopTracer) RejectMessage(*pubsub.Message, string)                {}
func (nopTracer) OnNewOutboundStream(peer.ID, protocol.ID)             {}
func (nopTracer) OnClosedOutboundStream(peer.ID)                       {}
func (nopTracer) Leave(string)                                         {}
func (nopTracer) Graft(peer.ID, string)                                {}
func (nopTracer) Prune(peer.ID, string)                                {}
func (nopTracer) DeliverMessage(*pubsub.Message)                       {}
func (nopTracer) ThrottlePeer(peer.ID)                                 {}
func (nopTracer) RecvRPC(*pubsub.RPC)                                  {}
func (nopTracer) SendRPC(*pubsub.RPC, peer.ID)                         {}
func (nopTracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (nopTracer) DropRPC(*pubsub.RPC, peer.ID)                         {}
func (nopTracer) UndeliverableMessage(*pubsub.Message)                 {}
