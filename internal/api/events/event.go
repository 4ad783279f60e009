package events

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// Message is an event as the JSON of the "data" and "events" of CometBFT's
// ResultEvent. Clients may share it, so it is read-only.
type Message struct{ Data, Events []byte }

type event struct {
	kind   string
	app    []abci.Event // what the application said of it
	txHash string       // of a Tx
	height string       // of a Tx, NewBlock or NewBlockEvents
	data   func() (types.TMEventData, error)

	authority *string // of a NewBlock whose results set it

	shared  *news // that keeps the event, and so its JSON; nil if each client makes its own
	encode  sync.Once
	encoded Message
	err     error
}

func (e *event) matches(sub *Subscription) bool {
	return sub.wants(e.kind) && !slices.ContainsFunc(sub.conditions, func(c comet.Condition) bool { return !e.satisfies(c) })
}

// satisfies lets the node's own attributes hide the application's of the same name.
func (e *event) satisfies(c comet.Condition) bool {
	own := append(make([][2]string, 0, 3), [2]string{types.EventTypeKey, e.kind})
	switch e.kind {
	case types.EventTx:
		own = append(own, [2]string{types.TxHashKey, e.txHash}, [2]string{types.TxHeightKey, e.height})
	case types.EventNewBlock, types.EventNewBlockEvents:
		own = append(own, [2]string{types.BlockHeightKey, e.height})
	}
	for _, a := range own {
		if holds := c.HoldsFor(a[0], a[1]); holds || c.Tag == a[0] {
			return holds
		}
	}
	for _, app := range e.app {
		if app.Type == "" || !strings.HasPrefix(c.Tag, app.Type) {
			continue
		}
		for _, a := range app.Attributes {
			if a.Key != "" && c.HoldsFor(app.Type+"."+a.Key, a.Value) {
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
		all[types.TxHeightKey] = []string{e.height}
	}
	return all
}

func (e *event) message() (Message, error) {
	e.encode.Do(func() {
		data, err := e.data()
		if err == nil {
			e.encoded.Data, err = cmtjson.Marshal(data)
			e.encoded.Data = authority.InJSON(e.encoded.Data, "consensus_param_updates", e.authority)
		}
		if err == nil {
			e.encoded.Events, err = json.Marshal(e.attributes())
		}
		if err != nil {
			e.err = fmt.Errorf("encode a %s event: %w", e.kind, err)
		}
		e.encoded.Data, e.encoded.Events = escape.JSON(e.encoded.Data), escape.JSON(e.encoded.Events)
		if e.shared != nil {
			e.shared.encoded.Add(int64(cap(e.encoded.Data) + cap(e.encoded.Events)))
		}
	})
	return e.encoded, e.err
}
