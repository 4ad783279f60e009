package main

import (
	"strings"
	"testing"
)

func TestEveryListedMutantMatchesItsFileOnce(t *testing.T) {
	mutants, err := readList("list")
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range mutants {
		if _, err := m.apply("../../.."); err != nil {
			t.Errorf("%s: %v", m.name, err)
		}
	}
}

func TestMalformedEntriesAreRefused(t *testing.T) {
	for want, text := range map[string]string{
		"before any mutant": "rule R.",
		"one word":          "mutant a,b\nrule R.\nfile a.go\n- x",
		"names no rule":     "mutant a\nfile a.go\n- x",
		"no Go file":        "mutant a\nrule R.\nfile a_test.go\n- x",
		"changes nothing":   "mutant a\nrule R.\nfile a.go\n- x\n+ x",
		`unexpected "-x"`:   "mutant a\nrule R.\nfile a.go\n-x",
		`unexpected "file`:  "mutant a\nrule R.\nfile a.go\n- x\nfile b.go\n- y",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
