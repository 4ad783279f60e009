package host

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Scores cover what earns no ban: offering messages and never sending them, and
// forcing a way into the mesh. An invalid message is a ban at once, and silence
// costs nothing, since an honest chain's topics are mostly quiet.
const (
	// freeOffences are for a peer that restarts, or whose queue to us was full.
	// Each offence beyond them is squared.
	freeOffences = 10
	// unheardOffences are where a peer is sent nothing, and its messages are dropped unread.
	unheardOffences = 30
	unheardScore    = -(unheardOffences - freeOffences) * (unheardOffences - freeOffences)
	// offenceMemory is how long it takes to forget 99% of them.
	offenceMemory = 10 * time.Minute
	// maxCredit is what being first with useful messages can earn. It keeps a
	// peer in the mesh, and outweighs only a few offences.
	maxCredit = 20
)

func withScores() pubsub.Option {
	return pubsub.WithPeerScore(&pubsub.PeerScoreParams{
		Topics:                    map[string]*pubsub.TopicScoreParams{},
		TopicScoreCap:             maxCredit,
		AppSpecificScore:          func(peer.ID) float64 { return 0 },
		BehaviourPenaltyWeight:    -1,
		BehaviourPenaltyThreshold: freeOffences,
		BehaviourPenaltyDecay:     pubsub.ScoreParameterDecay(offenceMemory),
		DecayInterval:             pubsub.DefaultDecayInterval,
		DecayToZero:               pubsub.DefaultDecayToZero,
		// Both are short, because the library does not cap these tables.
		RetainScore: time.Minute,
		SeenMsgTTL:  seenFor,
	}, &pubsub.PeerScoreThresholds{
		GossipThreshold:             unheardScore,
		PublishThreshold:            unheardScore,
		GraylistThreshold:           unheardScore,
		OpportunisticGraftThreshold: 1,
	})
}

func topicScores() *pubsub.TopicScoreParams {
	return &pubsub.TopicScoreParams{
		SkipAtomicValidation:         true,
		TopicWeight:                  1,
		TimeInMeshQuantum:            time.Second, // it has no weight, but is divided by
		FirstMessageDeliveriesWeight: 1,
		FirstMessageDeliveriesCap:    maxCredit,
		FirstMessageDeliveriesDecay:  pubsub.ScoreParameterDecay(offenceMemory),
	}
}
