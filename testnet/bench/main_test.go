package main

import (
	"slices"
	"strings"
	"testing"
)

func TestOnlyTheDocumentedMethodIsPublished(t *testing.T) {
	for args, published := range map[string]bool{
		"": true, "-only wan-*,light -logs x": true,
		"-dry": false, "-quick": false, "-alone": false, "-runs 1": false, "-window 5s": false, "-rowcast x": false,
	} {
		if o, err := parseOptions(strings.Fields(args), []string{"HOME=/"}); err != nil || (o.docs != "") != published {
			t.Errorf("%q publishes to %q: %v", args, o.docs, err)
		}
	}
	o, err := parseOptions(nil, []string{"HOME=/", "ROWCAST_CONSENSUS_HINTS=false"})
	if err != nil || o.docs != "" || !slices.Equal(o.settings, []string{"ROWCAST_CONSENSUS_HINTS=false"}) {
		t.Errorf("a variable gives the settings %q, and publishes to %q: %v", o.settings, o.docs, err)
	}
}

func TestEveryPatternMustNameAScenario(t *testing.T) {
	if chosen, err := choose([]string{"sync-*", "light", "sync-full"}); err != nil || len(chosen) != 3 {
		t.Errorf("got %d scenarios, want 3: %v", len(chosen), err)
	}
	for _, pattern := range []string{"", "wan", "["} {
		if _, err := choose([]string{"light", pattern}); err == nil {
			t.Errorf("%q is accepted", pattern)
		}
	}
}
