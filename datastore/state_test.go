package datastore

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func step(state chain.State, o chain.Outcome) chain.State {
	return must(state.Next(chaintest.BlockID("any"), &chain.Header{Height: state.Height(), Time: state.LastTime}, o))
}

func setPower(key int, power int64) chain.Outcome {
	return chain.Outcome{ValidatorUpdates: []chain.ValidatorUpdate{{PubKey: chaintest.Key(key).PubKey(), Power: power}}}
}

func setGas(gas int64) chain.Outcome {
	p := chain.DefaultParams()
	p.MaxGas = gas
	return chain.Outcome{Params: &p}
}

func TestEveryHeightHasItsExactValidatorsAndParams(t *testing.T) {
	genesis := chaintest.Genesis(1000, 7, 3)
	genesis.InitialHeight = 10
	outcomes := map[int64]chain.Outcome{
		10: setPower(3, 50), 11: setPower(0, 0), 40: setPower(4, 1<<40), 45: setPower(4, 1),
		254: setPower(1, 8), 20: setGas(5), 21: setGas(5), 400: setGas(6),
	}
	files := vfs.NewMem()
	s, state := open(t, files), must(chain.NewState(genesis))
	var history []chain.State
	for state.Height() < 600 {
		check(t, s.SaveState(state, nil))
		history = append(history, state)
		if _, changes := outcomes[state.LastHeight]; changes || state.LastHeight == 0 {
			if s = reopen(t, s, files); !same(must(s.State()), state) {
				t.Fatalf("the state after height %d did not survive a restart", state.LastHeight)
			}
		}
		state = step(state, outcomes[state.Height()])
	}

	for _, want := range history {
		if h := want.Height(); !same(must(s.Validators(h)), want.Validators) || !same(must(s.Params(h)), want.Params) {
			t.Fatalf("height %d has the wrong validators or parameters", h)
		}
	}
	if !same(must(s.Validators(600)), state.Validators) {
		t.Error("the next validators are wrong")
	}
	if !notFound(s.Validators(9)) || !notFound(s.Validators(601)) || !notFound(s.Params(-1)) || !notFound(s.Params(600)) {
		t.Error("an unknown height was answered")
	}
	// The first set, five changes of which one is on a checkpoint, and another checkpoint.
	if sets, p := countKeys(t, s, validators.all()), countKeys(t, s, params.all()); sets != 7 || p != 3 {
		t.Errorf("stored %d sets and %d parameter records, want 7 and 3", sets, p)
	}
}

func TestGoingBackForgetsWhatFollowed(t *testing.T) {
	files := vfs.NewMem()
	s, start := open(t, files), step(chaintest.New(t, 1, 2).State, chain.Outcome{})
	state := start
	for _, o := range []chain.Outcome{setPower(2, 9), setGas(5), {}} {
		check(t, s.SaveState(state, []byte("old")))
		state = step(state, o)
	}

	check(t, s.SaveState(start, []byte("old")))
	if !notFound(s.Results(2)) {
		t.Error("later results are left")
	}
	state = start
	for range 3 {
		state = step(state, chain.Outcome{})
		check(t, s.SaveState(state, nil))
	}
	s = reopen(t, s, files)
	if !same(must(s.State()), state) || must(s.Validators(4)).Len() != 2 || must(s.Params(4)).MaxGas != -1 {
		t.Error("the abandoned changes still show")
	}
}
