package signer

import (
	"math"
	"slices"
)

const (
	// historyHeights outlasts the time for which peers pass a vote around.
	historyHeights = 3
	// historyMessages bounds a height of very many rounds.
	historyMessages = 1024
)

// history is what this process knows the key to have signed lately. It tells the
// node's own votes, as they come back, from those of another node with its key.
type history struct {
	messages []message
	opened   position // the record's last when it was opened
	horizon  position // every message after this one is in messages
}

func newHistory(r memory) history {
	return history{messages: r.all(), opened: r.last(), horizon: r.last()}
}

func (h *history) add(m message) {
	if !slices.Contains(h.messages, m) {
		h.messages = append(h.messages, m)
	}
	edge := position{m.Position.Height - historyHeights, math.MaxInt32, stepPrecommit}
	if len(h.messages) > historyMessages {
		edge = later(edge, h.messages[0].Position)
	}
	h.horizon = later(h.horizon, edge)
	h.messages = slices.DeleteFunc(h.messages, func(old message) bool { return old.Position.compare(edge) <= 0 })
}

// complete gives an intent its signature. An intent of an earlier process stays,
// since that may have released another signature for the same block.
func (h *history) complete(intent, signed message) {
	if intent.Position.compare(h.opened) > 0 {
		h.messages = slices.DeleteFunc(h.messages, func(old message) bool { return old == intent })
	}
	h.add(signed)
}
