package events

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
)

// Message is an event as the JSON of the "data" and "events" of CometBFT's
// ResultEvent. Clients may share it, so it is read-only.
type Message struct{ Data, Events []byte }

type event struct {
	kind   string
	app    []abci.Event // what the application said of it
	txHash string       // of a Tx, as is height
	height int64
	data   func() (types.TMEventData, error)

	shared  *news // that keeps the event, and so its JSON; nil if each client makes its own
	encode  sync.Once
	encoded Message
	err     error
}

func (e *event) matches(sub *Subscription) bool {
	if !sub.wants(e.kind) {
		return false
	}
	// Most events fail here, at no cost in memory.
	for _, c := range sub.equals {
		if !e.mayHave(c.Tag, c.Arg.Value()) {
			return false
		}
	}
	if sub.kind != "" && len(sub.parsed.Syntax()) == 1 {
		return true
	}
	ok, err := sub.parsed.Matches(e.attributes())
	return ok && err == nil
}

func (e *event) mayHave(tag, value string) bool {
	if tag == types.TxHashKey && value == e.txHash || tag == types.TxHeightKey {
		return true
	}
	for _, app := range e.app {
		for _, a := range app.Attributes {
			if a.Value == value && strings.HasSuffix(tag, a.Key) {
				return true
			}
		}
	}
	return false
}

// attributes leaves out what the application says under the node's own names,
// so that no transaction can pass for another.
func (e *event) attributes() map[string][]string {
	all := make(map[string][]string)
	for _, app := range e.app {
		for _, a := range app.Attributes {
			if app.Type != "" && a.Key != "" {
				tag := app.Type + "." + a.Key
				all[tag] = append(all[tag], a.Value)
			}
		}
	}
	all[types.EventTypeKey] = []string{e.kind}
	if e.kind == types.EventTx {
		all[types.TxHashKey] = []string{e.txHash}
		all[types.TxHeightKey] = []string{strconv.FormatInt(e.height, 10)}
	}
	return all
}

func (e *event) message() (Message, error) {
	e.encode.Do(func() {
		data, err := e.data()
		if err == nil {
			e.encoded.Data, err = cmtjson.Marshal(data)
		}
		if err == nil {
			e.encoded.Events, err = json.Marshal(e.attributes())
		}
		if err != nil {
			e.err = fmt.Errorf("encode a %s event: %w", e.kind, err)
		}
		if e.shared != nil {
			e.shared.encoded.Add(int64(cap(e.encoded.Data) + cap(e.encoded.Events)))
		}
	})
	return e.encoded, e.err
}
