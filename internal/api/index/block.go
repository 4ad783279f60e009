package index

import (
	"encoding/binary"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
)

// terms gathers the records of one block.
type terms struct {
	places  map[string]int // in records
	records []record
	term    []byte // scratch
}

type record struct {
	term  string
	value []byte
}

// writeBlock writes the keys of a height and its journal, and gives their rough
// size. A block with nothing to find has neither.
func writeBlock(set setter, o outcome) (size int) {
	height, txs, results := o.height, o.hashes, o.results
	if len(txs) == 0 && len(results.Events) == 0 {
		return 0
	}
	t := terms{places: make(map[string]int, 2*len(txs)), records: make([]record, 0, 2*len(txs)+8)}
	t.addEvents(blockSpace, 0, results.Events)
	for i, hash := range txs {
		t.term = append(append(t.term[:0], hashSpace), hash[:]...)
		r := t.record()
		r.value = appendHit(r.value, i, results.TxResults[i].GetCode())
		t.addEvents(txSpace, i, results.TxResults[i].GetEvents())
	}
	if len(txs) > 0 {
		t.records = append(t.records, record{string(countSpace), binary.AppendUvarint(nil, uint64(len(txs)))})
	}
	if len(t.records) == 0 {
		return 0
	}

	// The database takes keys much faster in order.
	slices.SortFunc(t.records, func(a, b record) int { return strings.Compare(a.term, b.term) })
	var key, journal []byte
	for _, r := range t.records {
		key = appendHeight(append(key[:0], r.term...), height)
		set(key, r.value)
		journal = appendText(journal, r.term)
		size += len(key) + len(r.value)
	}
	set(appendHeight([]byte{journalSpace}, height), journal)
	return size + len(journal)
}

// addEvents takes the attributes that the application marked for indexing.
func (t *terms) addEvents(space byte, tx int, events []abci.Event) {
	for i, event := range events {
		for _, a := range event.Attributes {
			tagSize := len(event.Type) + 1 + len(a.Key)
			if !a.Index || event.Type == "" || a.Key == "" || tagSize > maxText {
				continue
			}
			t.term = binary.AppendUvarint(append(t.term[:0], space), uint64(tagSize))
			t.term = append(append(append(t.term, event.Type...), '.'), a.Key...)
			t.term = appendValue(t.term, a.Value)
			r := t.record()
			if r.value == nil && len(a.Value) > maxText {
				r.value = appendText(nil, a.Value)
			}
			r.value = appendHit(r.value, tx, uint32(i))
		}
	}
}

// record gives the record of t.term, which is valid until the next call.
func (t *terms) record() *record {
	place, ok := t.places[string(t.term)]
	if !ok {
		place = len(t.records)
		t.records = append(t.records, record{term: string(t.term)})
		t.places[t.records[place].term] = place
	}
	return &t.records[place]
}

// eraseBlock deletes a journal and every key that it names.
func eraseBlock(set setter, journalKey, journal []byte) error {
	var key []byte
	for len(journal) > 0 {
		term, rest, err := cutText(journal)
		if err != nil {
			return err
		}
		key, journal = appendHeight(append(key[:0], term...), heightOf(journalKey)), rest
		set(key, nil)
	}
	set(journalKey, nil)
	return nil
}
