package events

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func subscribed(t *testing.T, b *Bus, queries ...string) *Client {
	t.Helper()
	c := b.NewClient()
	for _, q := range queries {
		if err := c.Subscribe(q, nil); err != nil {
			t.Fatal(err)
		}
	}
	return c
}

func committed(t *testing.T, tx []byte, events ...abci.Event) executor.Committed {
	block, _ := chaintest.New(t, 1).Block()
	block.Txs = [][]byte{tx}
	return executor.Committed{Block: block, Results: &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{Events: events}}}}
}

var errEnd = errors.New("end")

const endQuery = "tm.event='Polka'"

// drain gives the queries that match before endQuery does.
func drain(t *testing.T, b *Bus, c *Client) (matched []string, err error) {
	b.OnEvent(consensus.Event{Kind: "Polka"})
	err = c.Run(t.Context(), func(sub *Subscription, _ Message) error {
		if sub.Query == endQuery {
			return errEnd
		}
		matched = append(matched, sub.Query)
		return nil
	})
	return matched, err
}

func TestPublishingToNobodyAllocatesNothing(t *testing.T) {
	b, block := NewBus(1, 1), committed(t, nil)
	subscribed(t, b, endQuery).UnsubscribeAll()
	allocations := testing.AllocsPerRun(10, func() {
		b.OnEvent(consensus.Event{Kind: "Vote", Vote: (*chain.Vote)(nil)})
		b.OnCommit(block)
	})
	if allocations != 0 {
		t.Errorf("got %v allocations", allocations)
	}
}

func TestOnlyAClientThatFallsBehindIsDropped(t *testing.T) {
	large := committed(t, make([]byte, MaxQueuedBytes/16))
	for name, flood := range map[string]func(*Bus){
		"by count": func(b *Bus) {
			for range MaxQueued + 1 {
				b.OnEvent(consensus.Event{Kind: "Lock"})
			}
		},
		"by size": func(b *Bus) {
			for range 17 {
				b.OnCommit(large)
			}
		},
	} {
		b := NewBus(2, 3)
		behind, other := subscribed(t, b, "tm.event='Lock'", "tm.event='Tx'", endQuery), subscribed(t, b, endQuery)
		flood(b)
		if _, err := drain(t, b, behind); !errors.Is(err, ErrSlow) || len(behind.queue) > 0 {
			t.Errorf("%s: got %v with %d queued, want ErrSlow and none", name, err, len(behind.queue))
		}
		if _, err := drain(t, b, other); !errors.Is(err, errEnd) {
			t.Errorf("%s: the other client got %v", name, err)
		}
	}
}

func TestQueriesMatchWhatTheApplicationSaidButNotItsForgeries(t *testing.T) {
	matching := []string{"pay.n>4", "pay.n='5stake' AND tx.height=1", "pay EXISTS", "tx.height='1'", "tm.event='Tx' AND pay.n CONTAINS 'st'"}
	others := []string{"pay.n>5", "fee.n='5stake'", "tx.height=9", "tm.event='Lock'", "tm.event='NewBlock' AND pay.n EXISTS"}
	b := NewBus(1, 20)
	c := subscribed(t, b, slices.Concat(matching, others, []string{endQuery})...)
	event := func(kind, key, value string) abci.Event {
		return abci.Event{Type: kind, Attributes: []abci.EventAttribute{{Key: key, Value: value}}}
	}
	b.OnCommit(committed(t, nil, event("pay", "n", "5stake"), event("tx", "height", "9"), event("tm", "event", "Lock")))
	if got, _ := drain(t, b, c); !slices.Equal(got, matching) {
		t.Errorf("matched %q, want %q", got, matching)
	}
}

func TestClientsThatStallOnDifferentBlocksShareOneBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const clients, blockBytes = 16, 8 << 20
		tx, b := make([]byte, blockBytes), NewBus(clients+1, 1)
		prompt, delivered := subscribed(t, b, "tm.event='NewBlockHeader'"), 0
		go prompt.Run(t.Context(), func(*Subscription, Message) error { delivered++; return nil }) //nolint:errcheck // its count tells
		var stalled []*Client
		for range clients {
			c := subscribed(t, b, "tm.event='Tx'")
			stalled = append(stalled, c)
			go c.Run(t.Context(), func(*Subscription, Message) error { //nolint:errcheck // it ends with the test
				select {
				case <-c.Evicted():
				case <-t.Context().Done():
				}
				return errEnd
			})
			b.OnCommit(committed(t, tx))
			synctest.Wait()
		}
		held := 0
		for _, c := range stalled {
			select {
			case <-c.Evicted():
			default:
				held += blockBytes + blockBytes*4/3
			}
		}
		if held > MaxQueuedBytes+maxPartingBytes+2*blockBytes || delivered != clients {
			t.Errorf("stalled clients hold %d MiB, and the prompt one got %d blocks of %d", held>>20, delivered, clients)
		}
	})
}
