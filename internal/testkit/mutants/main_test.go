package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

// toy writes a module in which each test checks some constants of one package.
func toy(t *testing.T, list string) (root string) {
	test := func(pkg, name, body string) *fstest.MapFile {
		return &fstest.MapFile{Data: fmt.Appendf(nil, `package %s
			import ("testing"; "time"; . "toy/consensus")
			var _ = time.Sleep
			func %s(t *testing.T) { %s }`, pkg, name, body)}
	}
	files := fstest.MapFS{
		"go.mod":                 {Data: []byte("module toy\ngo 1.24\n")},
		listDir + "/toy.txt":     {Data: []byte(list)},
		"consensus/rules.go":     {Data: []byte("package consensus\nconst A, B = 1, 1\nconst C = 1\nconst D = 1\nconst E = 1\n")},
		"consensus/a_test.go":    test("consensus_test", "TestOwn", "if A+B != 2 { t.Fail() }"),
		simulator + "/a_test.go": test("sim", "TestSim", "if A != 1 { t.Fail() }; if E != 1 { time.Sleep(time.Hour) }"),
		"costly/a_test.go":       test("costly", "TestCostly", "time.Sleep(300*time.Millisecond); if C != 1 { t.Fail() }"),
		"quick/a_test.go":        test("quick", "TestQuick", "if C != 1 { panic(C) }"),
		"broken/rules.go":        {Data: []byte("package broken\nconst F = 1\n")},
		"broken/a_test.go":       {Data: []byte("package broken\nimport \"testing\"\nfunc TestBroken(t *testing.T) { t.Fail() }")},
	}
	root = t.TempDir()
	if err := os.CopyFS(root, files); err != nil {
		t.Fatal(err)
	}
	return root
}

func TestEachFateIsToldApart(t *testing.T) {
	const rules = "consensus/rules.go"
	cases := []struct{ name, file, old, new, fate, detail string }{
		{"a", rules, "= 1, 1", "= 2, 1", "caught", simulator + " TestSim$"},
		{"b", rules, "= 1, 1", "= 1, 2", "caught", "consensus TestOwn$"},
		{"c", rules, "C = 1", "C = 2", "caught", "quick TestQuick$"},
		{"d", rules, "D = 1", "D = 2", "SURVIVED", rules},
		{"e", rules, "E = 1", "E = 2", "caught", simulator + " TestSim hung"},
		{"f", "broken/rules.go", "F = 1", "F = 2", "ERROR", "broken fails with no mutant: TestBroken"},
		{"syntax", rules, "D = 1", "D =", "ERROR", "it does not compile"},
		{"renamed", rules, "E = 1", "G = 1", "ERROR", "the tests of " + simulator + ": they do not compile"},
		{"gone", rules, "Z = 1", "Z = 2", "ERROR", "its old text is not in"},
		{"twice", rules, "const", "var", "ERROR", "its old text is in .* more than once"},
	}
	var list, out strings.Builder
	for _, c := range cases {
		fmt.Fprintf(&list, "mutant %s\nrule Rule %[1]s.\nfile %s\n- %s\n+ %s\n\n", c.name, c.file, c.old, c.new)
	}
	root := toy(t, list.String())
	if err := run(t.Context(), &out, root, "", 3*time.Second); err == nil {
		t.Error("the run succeeded")
	}
	want := []string{"4 caught, 1 survived, 5 in error", "Survivor d: Rule d", "The simulator alone caught 2 of 9"}
	for _, c := range cases {
		want = append(want, fmt.Sprintf(`%s +%s +\d+ s  %s`, c.fate, c.name, c.detail))
	}
	for _, line := range want {
		if !regexp.MustCompile("(?m)^" + line).MatchString(out.String()) {
			t.Errorf("no line matches %q in:\n%s", line, &out)
		}
	}
	if err := run(t.Context(), io.Discard, root, "a", time.Minute); err != nil {
		t.Errorf("with only a mutant that the simulator catches: %v", err)
	}
	if err := run(t.Context(), io.Discard, root, "a,z", time.Minute); err == nil {
		t.Error("an unknown name is accepted")
	}
}

func TestRunFailsOnASurvivorAnErrorOrTooSmallAShare(t *testing.T) {
	for _, c := range []struct {
		report report
		passes bool
	}{
		{report{}, true},
		{report{core: 3, simulated: 2}, true},
		{report{core: 5, simulated: 3}, false},
		{report{errors: 1}, false},
		{report{survivors: []mutant{{}}}, false},
	} {
		c.report.out = io.Discard
		if err := c.report.finish(); (err == nil) != c.passes {
			t.Errorf("%+v: %v", c.report, err)
		}
	}
}
