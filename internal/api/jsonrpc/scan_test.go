package jsonrpc

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func drawJSON(t *rapid.T, depth int) any {
	awkward := rapid.StringOf(rapid.RuneFrom([]rune(`"\\[]{},: aé` + "\n")))
	switch kind := rapid.IntRange(0, 4).Draw(t, "kind"); {
	case depth > 0 && kind == 0:
		return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) any { return drawJSON(t, depth-1) }), 0, 4).Draw(t, "array")
	case depth > 0 && kind == 1:
		return rapid.MapOfN(awkward, rapid.Custom(func(t *rapid.T) any { return drawJSON(t, depth-1) }), 0, 4).Draw(t, "object")
	case kind == 2:
		return rapid.SampledFrom([]any{nil, true, -1.5e30, 0}).Draw(t, "scalar")
	default:
		return awkward.Draw(t, "string")
	}
}

func TestSplittingAgreesWithEncodingJSON(t *testing.T) {
	same := func(a []byte, b json.RawMessage) bool { return bytes.Equal(a, b) }
	var compare func(t *rapid.T, text []byte)
	compare = func(t *rapid.T, text []byte) {
		var array []json.RawMessage
		var object map[string]json.RawMessage
		switch {
		case text[0] == '[' && json.Unmarshal(text, &array) == nil:
			if got := slices.Collect(elements(text)); !slices.EqualFunc(got, array, same) {
				t.Fatalf("%s splits into %q", text, got)
			}
		case text[0] == '{' && json.Unmarshal(text, &object) == nil:
			got := make(map[string][]byte)
			for key, value := range members(text) {
				got[string(key)] = value
			}
			if !maps.EqualFunc(got, object, same) {
				t.Fatalf("%s splits into %q", text, got)
			}
		}
		for _, inner := range slices.AppendSeq(array, maps.Values(object)) {
			compare(t, inner)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		value := []any{drawJSON(t, 3), map[string]any{"k": drawJSON(t, 3)}, drawJSON(t, 3)}
		text, err := json.Marshal(value)
		if rapid.Bool().Draw(t, "indented") {
			text, err = json.MarshalIndent(value, "\r", "\t ")
		}
		if err != nil {
			t.Fatal(err)
		}
		compare(t, text)
	})
}
