package chain_test

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/chain/pb"
)

func TestAuthorityIsAbsentEmptyOrSet(t *testing.T) {
	parse := func(params string) *chain.Genesis {
		t.Helper()
		g, err := chain.ParseGenesis([]byte(`{"genesis_time":"2026-01-02T15:04:05Z","chain_id":"c","consensus":{"params":{` + params + `}}}`))
		if err != nil {
			t.Fatal(err)
		}
		return g
	}
	for params, c := range map[string]struct {
		want      *string
		isIgnored bool
	}{
		``:                                {},
		`"authority":{}`:                  {want: new("")},
		`"authority":{"authority":""}`:    {want: new("")},
		`"authority":{"authority":"gov"}`: {want: new("gov")},
		`"authority":"gov"`:               {isIgnored: true},
		`"authority":{"authority":"` + strings.Repeat("x", 257) + `"}`: {isIgnored: true},
	} {
		g := parse(params)
		isIgnored := slices.ContainsFunc(g.Ignored, func(key string) bool { return strings.Contains(key, "authority") })
		if !reflect.DeepEqual(g.Params.Authority, c.want) || isIgnored != c.isIgnored {
			t.Errorf("%s: the authority is %v, and %q are ignored", params, g.Params.Authority, g.Ignored)
		}
		if g.Hash() != parse("").Hash() {
			t.Errorf("%s changes the hash, by which older nodes know the chain", params)
		}

		text, _ := json.Marshal(g)
		if again, err := chain.ParseGenesis(text); err != nil || !reflect.DeepEqual(again.Params, g.Params) {
			t.Errorf("%s is written as %s: %v", params, text, err)
		}
		var stored pb.Params
		encoded, _ := proto.Marshal(g.Params.ToProto())
		_ = proto.Unmarshal(encoded, &stored)
		if again, err := chain.ParamsFromProto(&stored); err != nil || !reflect.DeepEqual(again, g.Params) {
			t.Errorf("%s is stored as %v: %v", params, &stored, err)
		}
	}

	long := chain.DefaultParams()
	long.Authority = new(strings.Repeat("x", 257))
	if chain.DefaultParams().ValidateChange(long, 1) == nil {
		t.Error("an authority beyond CometBFT's limit is taken")
	}
}
