package escape

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"
)

func TestEscapedJSONIsVisibleAndMeansTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.String().Draw(t, "text")
		text, err := json.Marshal(want)
		if err != nil {
			t.Fatal(err)
		}
		text = JSON(text)
		var got string
		if err := json.Unmarshal(text, &got); err != nil || got != want {
			t.Fatalf("%s decodes to %q, %v", text, got, err)
		}
		if strings.ContainsFunc(string(text), func(r rune) bool { return !unicode.IsGraphic(r) }) {
			t.Fatalf("%+q is not all visible", text)
		}
	})
}
