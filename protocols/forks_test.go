package protocols

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// attackCases are the samples that have to do with attacks on light clients.
func attackCases(tb testing.TB) map[string]wireCase {
	c := chaintest.New(tb, 2, 1)
	set := c.State.Validators
	first, _, commit := c.Next()
	c.Evidence = []*chain.Evidence{c.OuterAttack(1, 0, 1)}
	second, _ := c.Block()
	head, headErr := Encode(Head{second.Head})

	report, answer := ForkReport{SignedHeader{&first.Header, commit}, set, 7}, ForkAnswer{ForkLater, "not yet"}
	var reported, answered bytes.Buffer
	answerErr := WriteForkAnswer(&answered, answer)
	_, reportErr := ReportFork(duplex{bytes.NewReader(answered.Bytes()), &reported}, report)
	if err := errors.Join(headErr, answerErr, reportErr); err != nil {
		tb.Fatal(err)
	}
	return map[string]wireCase{
		// The topic "attacks" carries the Evidence message that is in this head.
		"HeadWithAttack": {head, func(wire []byte) error {
			got, err := Decode(wire)
			if err == nil {
				err = got.(Head).Head.Validate()
			}
			return same(got, err, Message(Head{second.Head}))
		}},
		"ForkReport": {reported.Bytes(), func(wire []byte) error {
			got, err := ReadForkReport(bytes.NewReader(wire))
			return same(got, err, report)
		}},
		"ForkAnswer": {answered.Bytes(), func(wire []byte) error {
			got, err := ReportFork(duplex{bytes.NewReader(wire), io.Discard}, report)
			return same(got, err, answer)
		}},
	}
}

func TestForkAnswerIsBoundedAndAnUnknownVerdictRefuses(t *testing.T) {
	report, err := ReadForkReport(bytes.NewReader(attackCases(t)["ForkReport"].today))
	var wire bytes.Buffer
	if err := errors.Join(err, WriteForkAnswer(&wire, ForkAnswer{9, strings.Repeat("x", 5000)})); err != nil {
		t.Fatal(err)
	}
	if got, err := ReportFork(duplex{&wire, io.Discard}, report); err != nil || got.Verdict != ForkRefused || len(got.Reason) != maxReasonBytes {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzForkReport(f *testing.F) {
	f.Add(attackCases(f)["ForkReport"].today)
	f.Fuzz(func(t *testing.T, data []byte) {
		report, err := ReadForkReport(bytes.NewReader(data))
		if err != nil {
			return
		}
		var sent bytes.Buffer
		_, _ = ReportFork(duplex{new(bytes.Buffer), &sent}, report) // it gets no answer
		again, err := ReadForkReport(&sent)
		if err != nil || again.Signed.Header.Hash() != report.Signed.Header.Hash() || again.Validators.Hash() != report.Validators.Hash() {
			t.Fatalf("it changes when it is sent again: %v", err)
		}
	})
}
