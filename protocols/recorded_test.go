package protocols

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/chain"
)

const recordedFile = "testdata/wire.txt"

var record = flag.Bool("record", false, "add messages of new kinds to "+recordedFile)

// wireCase is a sample as it is written today, and a check that some bytes still mean it.
type wireCase struct {
	today []byte
	means func(wire []byte) error
}

func same[T any](got T, err error, want T) error {
	if err == nil && !reflect.DeepEqual(got, want) {
		err = fmt.Errorf("got %+v, want %+v", got, want)
	}
	return err
}

func wireCases(t *testing.T) map[string]wireCase {
	cases := attackCases(t)
	for _, want := range samples(t) {
		frame, err := Encode(want)
		if err != nil {
			t.Fatal(err)
		}
		cases[reflect.TypeOf(want).Name()] = wireCase{frame, func(wire []byte) error {
			got, err := Decode(wire)
			return same(got, err, want)
		}}
	}
	sample := encodeMempool(t, mempoolSample.toProto())
	cases["MempoolFrame"] = wireCase{sample, func(wire []byte) error {
		got, err := decodeMempoolFrame(wire)
		if err != nil {
			return err
		}
		return same(encodeMempool(t, got.toProto()), nil, sample)
	}}
	cases["MempoolPush"] = wireCase{encodeMempool(t, pushSample.toProto()), func(wire []byte) error {
		got, err := decodeMempoolFrame(wire)
		return same(got, err, pushSample)
	}}
	request := SyncRequest{From: 7, Count: 2}
	cases["SyncRequest"] = wireCase{syncRequestBytes(request), func(wire []byte) error {
		_, got, err := AcceptSync(duplex{bytes.NewReader(wire), new(bytes.Buffer)}, chain.Hash{}, SyncStatus{})
		return same(got, err, request)
	}}
	cases["SyncAnswer"] = wireCase{syncAnswerBytes(t), func(wire []byte) error {
		if err := readSyncAnswer(t, wire); !errors.Is(err, ErrNoBlock) {
			return fmt.Errorf("it does not end as it did: %w", err)
		}
		return nil
	}}
	for _, e := range sharesExchanges(t) {
		sent, want, _ := e.ask(e.wire(t))
		cases[fmt.Sprint("SharesRequest", e.request.Query)] = wireCase{sent.Bytes(), func(wire []byte) error {
			got, err := ReadSharesRequest(bytes.NewReader(wire))
			return same(got, err, e.request)
		}}
		cases[fmt.Sprint("SharesAnswer", e.request.Query)] = wireCase{e.wire(t), func(wire []byte) error {
			_, got, err := e.ask(wire)
			return same(got, err, want)
		}}
	}
	return cases
}

func TestRecordedMessagesKeepTheirMeaning(t *testing.T) {
	text, err := os.ReadFile(recordedFile)
	if err != nil {
		t.Fatal(err)
	}
	cases := wireCases(t)
	for line := range strings.Lines(string(text)) {
		name, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
		wire, err := hex.DecodeString(digits)
		if c, ok := cases[name]; !ok || err != nil {
			t.Errorf("the recorded %s has no reader: %v", name, err)
		} else if err := c.means(wire); err != nil {
			t.Errorf("the recorded %s: %v", name, err)
		}
		delete(cases, name)
	}
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		if text = fmt.Appendf(text, "%s %x\n", name, cases[name].today); !*record {
			t.Errorf("%s is new; run with -record", name)
		}
	}
	if *record {
		if err := os.WriteFile(recordedFile, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
