package chain_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
	"github.com/rowcast/rowcast/rowset"
)

const cometGenesisFile = `{
  "genesis_time": "2024-05-06T07:08:09.5Z",
  "chain_id": "demo-1",
  "initial_height": "7",
  "consensus_params": {
    "block": {"max_bytes": "2000000", "max_gas": "-1"},
    "evidence": {"max_age_num_blocks": "100000", "max_age_duration": "172800000000000", "max_bytes": "1048576"},
    "validator": {"pub_key_types": ["ed25519"]},
    "version": {"app": "3"},
    "abci": {"vote_extensions_enable_height": "9"}
  },
  "validators": [{
    "address": "66687AADF862BD776C8FC18B8E9F8E2008971485",
    "pub_key": {"type": "tendermint/PubKeyEd25519", "value": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="},
    "power": "10",
    "name": "alice"
  }],
  "app_hash": "0A0B",
  "app_state": {"a": [1, 2], "b": {"x": "<", "y": null}}
}`

const sdkGenesisFile = `{
  "app_name": "demod",
  "app_state": {"b":{"y":null,"x":"\u003c"},"a":[ 1,2 ]},
  "app_hash": "Cgs=",
  "initial_height": 7,
  "chain_id": "demo-1",
  "genesis_time": "2024-05-06T09:08:09.500+02:00",
  "consensus": {
    "validators": [{
      "power": 10,
      "pub_key": {"value": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=", "type": "tendermint/PubKeyEd25519"}
    }],
    "params": {"abci": {"vote_extensions_enable_height": 9}, "version": {"app": 3}, "block": {"max_bytes": 2000000}}
  }
}`

func parseGenesis(t *testing.T, file string) *chain.Genesis {
	t.Helper()
	g, err := chain.ParseGenesis([]byte(file))
	check(t, err)
	return g
}

func TestGenesisHashIgnoresHowTheFileIsWritten(t *testing.T) {
	// Peers and stores compare this value, so it can never change.
	const want = "D7AEBFC28F45B9C86AB33F1D229CB4AA7598D522DA06852BA78BEA6FC1150B42"
	written, err := parseGenesis(t, cometGenesisFile).MarshalJSON()
	check(t, err)
	for _, file := range []string{cometGenesisFile, sdkGenesisFile, string(written)} {
		if got := parseGenesis(t, file).Hash(); got.String() != want {
			t.Errorf("hash is %v for %s", got, file)
		}
	}
	absent, null := chaintest.Genesis(1), chaintest.Genesis(1)
	if null.AppState = []byte(" null"); absent.Hash() != null.Hash() {
		t.Error("a null app_state differs from none")
	}
}

func TestGenesisHashCoversEverySetting(t *testing.T) {
	changes := []func(*chain.Genesis){
		func(*chain.Genesis) {},
		func(g *chain.Genesis) { g.Time = g.Time.Add(1) },
		func(g *chain.Genesis) { g.ChainID += "x" },
		func(g *chain.Genesis) { g.InitialHeight++ },
		func(g *chain.Genesis) { g.Params.MaxBytes++ },
		func(g *chain.Genesis) { g.Params.MaxGas++ },
		func(g *chain.Genesis) { g.Params.EvidenceMaxAgeBlocks++ },
		func(g *chain.Genesis) { g.Params.EvidenceMaxAge += time.Second },
		func(g *chain.Genesis) { g.Params.EvidenceMaxBytes++ },
		func(g *chain.Genesis) { g.Params.PubKeyTypes = append(g.Params.PubKeyTypes, "secp256k1") },
		func(g *chain.Genesis) { g.Params.AppVersion++ },
		func(g *chain.Genesis) { g.Params.VoteExtensionsEnableHeight++ },
		func(g *chain.Genesis) { g.Params.Format = rowset.Blobs },
		func(g *chain.Genesis) { g.Validators[0].Power++ },
		func(g *chain.Genesis) { g.Validators[0].PubKey[0]++ },
		func(g *chain.Genesis) { g.Validators = nil },
		func(g *chain.Genesis) { g.AppHash = []byte{1} },
	}
	for _, state := range []string{
		`{}`, `[]`, `""`, `"null"`, `1`, `"1"`, `true`, `[null]`, `[1,2]`, `[2,1]`, `[[1],2]`, `[[1,2]]`, `["a",1]`, `{"a":1}`, `{"b":1}`,
		`{"a":1,"a":2}`, `{"a":2,"a":1}`, `9007199254740992`, `9007199254740993`,
	} {
		changes = append(changes, func(g *chain.Genesis) { g.AppState = []byte(state) })
	}
	seen := make(map[chain.Hash]int)
	for i, change := range changes {
		g := chaintest.Genesis(1)
		change(g)
		if j, ok := seen[g.Hash()]; ok {
			t.Errorf("changes %d and %d give one hash", j, i)
		}
		seen[g.Hash()] = i
	}
}

func TestMinimalGenesisTakesCometBFTsDefaults(t *testing.T) {
	g := parseGenesis(t, `{"chain_id": "c", "genesis_time": "2024-01-01T00:00:00Z", "app_hash": null}`)
	if g.InitialHeight != 1 || !reflect.DeepEqual(cometParams(g.Params), cmt.DefaultConsensusParams()) {
		t.Errorf("got %+v", g)
	}
	state, err := chain.NewState(g)
	if err != nil || state.Validators != nil || state.NextValidators != nil || state.Height() != 1 {
		t.Errorf("got %+v, %v", state, err)
	}
}

func TestGenesisErrorsNameTheKey(t *testing.T) {
	for _, test := range []struct{ old, new, want string }{
		{cometGenesisFile, ``, "unexpected end"},
		{cometGenesisFile, `[]`, "not a JSON object"},
		{`"demo-1",`, `"demo-1"`, "line 4"},
		{`alice`, "\xff", "not UTF-8"},
		{`"genesis_time"`, `"time"`, "genesis_time is missing"},
		{`2024-05-06T`, `yesterday`, "genesis_time is not an RFC 3339 time"},
		{`"demo-1"`, `""`, "chain_id is missing"},
		{`"demo-1"`, `1`, "chain_id is not a string"},
		{`demo-1`, strings.Repeat("é", 26), "chain_id has 52 bytes"},
		{`demo-1`, `a\nb`, `chain_id "a\nb"`},
		{`demo-1`, `a\u009bb`, `chain_id "a\u009bb"`},
		{`demo-1`, `a\u202eb`, `chain_id "a\u202eb"`},
		{`"7"`, `-7`, "initial_height is -7"},
		{`"7"`, `9223372036854775807`, "initial_height is 9223372036854775807"},
		{`"7"`, `7.5`, "initial_height is not a whole number"},
		{`"2000000"`, `"2MB"`, "consensus_params.block.max_bytes is not a whole number"},
		{`"2000000"`, `"104857601"`, "block.max_bytes is 104857601"},
		{`"1048576"`, `"2000001"`, "evidence.max_bytes is 2000001"},
		{`{"app": "3"}`, `3`, "consensus_params.version is not an object"},
		{`"3"`, `"-3"`, "consensus_params.version.app"},
		{`["ed25519"]`, `["secp256k1"]`, "validator.pub_key_types"},
		{`"pub_key":`, `"key":`, "validators[0].pub_key is missing"},
		{`PubKeyEd25519`, `PubKeySecp256k1`, "validators[0].pub_key.type"},
		{`AAA=`, `AAAA`, "validators[0].pub_key.value has 33 bytes"},
		{`AAA=`, `?`, "validators[0].pub_key.value is not base64"},
		{`66687A`, `66687B`, "validators[0].address is 66687B"},
		{`"10"`, `"0"`, "validators[0].power is 0"},
		{`"10"`, `"9223372036854775807"`, "validators: total power"},
		{`"app_hash"`, `"blobs": "yes", "app_hash"`, "blobs is not true or false"},
		{`"0A0B"`, `"0A0"`, "app_hash is not hex"},
		{`"app_hash"`, `"consensus": {}, "app_hash"`, "consensus_params cannot be given beside consensus"},
		{cometGenesisFile, strings.Replace(sdkGenesisFile, `10`, `true`, 1), "consensus.validators[0].power"},
	} {
		wantError(t, errorOf(chain.ParseGenesis([]byte(strings.Replace(cometGenesisFile, test.old, test.new, 1)))), test.want)
	}
	g := chaintest.Genesis(1, 1)
	g.Validators[1].PubKey = g.Validators[0].PubKey
	wantError(t, errorOf(chain.NewState(g)), "listed twice")
}
