package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTargetsAreJudgedAgainstTheBetterCometBFT(t *testing.T) {
	m := measurement{ownLabel: {"x": 6}, classicLabel: {"x": 2}, libp2pLabel: {"x": 3}}
	for want, r := range map[string]row{
		"2 3×: **missed**":           {ratio: 3},
		"2 2×: met":                  {ratio: 2},
		"0.333 1×: **missed**":       {ratio: 1, isCost: true},
		"0.333 ≤ 5: **missed**":      {outside: 5, isCost: true},
		"2 ≥ 5: met; 3×: **missed**": {outside: 5, ratio: 3},
		"2 ≥ 5: met":                 {outside: 5},
	} {
		r.figure = "x"
		if ratio, target := r.judge(m); ratio+" "+target != want {
			t.Errorf("got %s %s, want %s", ratio, target, want)
		}
	}
	if _, target := (row{figure: "absent", outside: 5, isCost: true}).judge(m); !strings.Contains(target, "missed") {
		t.Errorf("a figure that was not measured gives %s", target)
	}
}

func TestScenarioRunAloneKeepsTheOthersAndTheProse(t *testing.T) {
	docs := t.TempDir()
	page := filepath.Join(docs, "performance.md")
	if err := os.WriteFile(page, []byte("before\n"+tableBegins+"old\n"+tableEnds+"after\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, f := range map[string]figures{"small": {txsPerSecond: 12345}, "light": {heightsPerSecond: 0.12345}} {
		if err := publish(docs, name, measurement{ownLabel: f}); err != nil {
			t.Fatal(err)
		}
	}
	text, _ := os.ReadFile(page)
	for part, wanted := range map[string]bool{"before\n": true, "after\n": true, "| 12,300 |": true, "| 0.123 |": true, "old\n": false} {
		if strings.Contains(string(text), part) != wanted {
			t.Errorf("about %q:\n%s", part, text)
		}
	}
}
