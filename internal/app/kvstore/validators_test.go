package kvstore

import (
	"bytes"
	"math"
	"reflect"
	"strings"
	"testing"

	example "github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	ds "github.com/ipfs/go-datastore"
	"pgregory.net/rapid"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

const updatesOn = `{"validator_updates": true}`

func update(key int, power int64) abci.ValidatorUpdate {
	pub := chaintest.Key(key).PubKey()
	return abci.Ed25519ValidatorUpdate(pub[:], power)
}

// updateTx is written by CometBFT's own example.
func updateTx(key int, power int64) string {
	return string(example.MakeValSetChangeTx(update(key, power).PubKey, power))
}

// startChain has validators 0 and 1, with a power of 10 each.
func startChain(t *testing.T, store ds.Batching, appState string) *App {
	app := must(New(store))
	must(app.InitChain(t.Context(), &abci.RequestInitChain{
		AppStateBytes: []byte(appState), Validators: []abci.ValidatorUpdate{update(0, 10), update(1, 10)},
	}))
	return app
}

func TestValIsAnOrdinaryKeyUnlessTheGenesisSaysOtherwise(t *testing.T) {
	for _, appState := range []string{"", `""`, "null", "{}", `{"validator_updates": false}`} {
		app := startChain(t, newStore(t), appState)
		tx := updateTx(2, 5)
		if got := commit(t, app, tx); len(got.ValidatorUpdates) > 0 || "val="+string(query(t, app, "val").Value) != tx {
			t.Errorf("app_state %s: %v", appState, got)
		}
	}
	_, err := must(New(newStore(t))).InitChain(t.Context(), &abci.RequestInitChain{AppStateBytes: []byte(`{"validator_updates": "yes"}`)})
	if err == nil || !strings.Contains(err.Error(), "true or false") {
		t.Errorf("got %v", err)
	}
}

func TestValidatorUpdatesSurviveRestarts(t *testing.T) {
	store := newStore(t)
	before := commit(t, startChain(t, store, updatesOn)).AppHash
	for _, power := range []int64{5, 0} {
		got := commit(t, must(New(store)), updateTx(2, power))
		if !reflect.DeepEqual(got.ValidatorUpdates, []abci.ValidatorUpdate{update(2, power)}) || bytes.Equal(got.AppHash, before) {
			t.Errorf("power %d: %v", power, got)
		}
		before = got.AppHash
	}
}

func TestUpdateThatWouldHaltTheChainGetsACode(t *testing.T) {
	for reason, txs := range map[string][]string{
		"not in the set":       {updateTx(2, 0)},
		"0 validators":         {updateTx(0, 0), updateTx(1, 0)},
		"total power exceeds":  {updateTx(2, math.MaxInt64/9), updateTx(3, math.MaxInt64/9)},
		"already been updated": {updateTx(2, 1), updateTx(2, 0)},
	} {
		got := commit(t, startChain(t, newStore(t), updatesOn), txs...)
		if last := got.TxResults[len(txs)-1]; last.IsOK() || !strings.Contains(last.Log, reason) || len(got.ValidatorUpdates) != len(txs)-1 {
			t.Errorf("want the last refused with %q: %v", reason, got)
		}
	}
}

func TestMalformedUpdateIsRefusedWithTheReason(t *testing.T) {
	app := startChain(t, newStore(t), updatesOn)
	for tx, reason := range map[string]string{
		"val=1":               "must be val=",
		updateTx(2, 1) + "!1": "must be val=",
		"val=secp256k1!AA!1":  "must be ed25519",
		"val=ed25519!AAAA!1":  "32 bytes",
		updateTx(2, -1):       "0 or more",
		updateTx(2, 1) + "x":  "whole number",
	} {
		check, result := must(app.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: []byte(tx)})), commit(t, app, tx).TxResults[0]
		if check.IsOK() || result.IsOK() || !strings.Contains(check.Log, reason) || result.Log != check.Log {
			t.Errorf("%q: CheckTx %v, in a block %v", tx, check, result)
		}
	}
}

func TestTheNodeTakesWhateverUpdatesABlockGives(t *testing.T) {
	tx := rapid.Custom(func(r *rapid.T) string {
		powers := []int64{0, 0, 1, math.MaxInt64 / 16, math.MaxInt64 / 8, math.MaxInt64}
		return updateTx(rapid.IntRange(0, 3).Draw(r, "key"), rapid.SampledFrom(powers).Draw(r, "power"))
	})
	rapid.Check(t, func(r *rapid.T) {
		app, set := startChain(t, ds.NewMapDatastore(), updatesOn), chaintest.New(r, 10, 10).State.Validators
		for _, txs := range rapid.SliceOfN(rapid.SliceOfN(tx, 0, 6), 1, 6).Draw(r, "blocks") {
			var updates []chain.ValidatorUpdate
			for _, u := range commit(t, app, txs...).ValidatorUpdates {
				updates = append(updates, chain.ValidatorUpdate{PubKey: chain.PubKey(u.PubKey.GetEd25519()), Power: u.Power})
			}
			var err error
			if set, err = set.Update(updates); err != nil {
				r.Fatal(err)
			}
		}
	})
}
