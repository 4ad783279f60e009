package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/rowcast/rowcast/internal/testkit/await"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// TestMain puts this binary on the PATH as rowcast.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"rowcast": main})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// TestScripts gives each script the ports of two nodes: $P2P0 and $RPC0, and
// $P2P1 and $RPC1, with $PORT as their base.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			base, release, err := proctest.ReservePorts(2)
			if err != nil {
				return err
			}
			env.Defer(release)
			env.Vars = append(env.Vars, proctest.RaceOptions)
			env.Setenv("HOME", env.WorkDir)
			env.Setenv("PORT", strconv.Itoa(base))
			for i := range 2 {
				env.Setenv(fmt.Sprint("P2P", i), fmt.Sprint("/ip4/127.0.0.1/tcp/", base+10*i))
				env.Setenv(fmt.Sprint("RPC", i), fmt.Sprint("127.0.0.1:", base+10*i+1))
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"cometinit":  cometInit,
			"eventually": eventually,
			"firstline":  firstLine,
			"replace":    replace,
			"windows":    saveAsOnWindows,
		},
	})
}

// eventually COMMAND... repeats a command until it succeeds.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(await.Retry(context.Background(), func(context.Context) error { return ts.Exec(args[0], args[1:]...) }))
}

// firstline NAME sets a variable to the first line of the last output.
func firstLine(ts *testscript.TestScript, _ bool, args []string) {
	line, _, _ := strings.Cut(ts.ReadFile("stdout"), "\n")
	ts.Setenv(args[0], line)
}

// replace FILE OLD NEW edits a file.
func replace(ts *testscript.TestScript, _ bool, args []string) {
	text := ts.ReadFile(args[0])
	if !strings.Contains(text, args[1]) {
		ts.Fatalf("%s has no %q", args[0], args[1])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Replace(text, args[1], args[2], 1)), 0o600))
}

// windows FILE... saves files again as PowerShell does: UTF-16 with a byte-order
// mark and CRLF.
func saveAsOnWindows(ts *testscript.TestScript, _ bool, args []string) {
	for _, name := range args {
		var b []byte
		for _, unit := range utf16.Encode([]rune("\uFEFF" + strings.ReplaceAll(ts.ReadFile(name), "\n", "\r\n"))) {
			b = append(b, byte(unit), byte(unit>>8))
		}
		ts.Check(os.WriteFile(ts.MkAbs(name), b, 0o600))
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	commands := newRootCommand().Commands()
	for i := 0; i < len(commands); i++ {
		cmd := commands[i]
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("the help of %q does not show it in use", cmd.CommandPath())
		}
		commands = append(commands, cmd.Commands()...)
	}
}

func TestTextFromTheChainCannotDriveTheTerminal(t *testing.T) {
	for _, c := range []struct{ text, value, message string }{
		{"Zoë 🚣", "Zoë 🚣", "Zoë 🚣"},
		{"\x1b[2J", `"\x1b[2J"`, `\x1b[2J`},
		{"a\rb", `"a\rb"`, `a\rb`},
		{"a\nb", `"a\nb"`, "a\nb"},
		{"\u009b2J", `"\u009b2J"`, `\u009b2J`},
		{"\x9b2J", `"\x9b2J"`, "\uFFFD2J"},
		{"\u202etxt", `"\u202etxt"`, `\u202etxt`},
	} {
		if got := plain(c.text); got != c.value {
			t.Errorf("as a value, %q prints as %q, want %q", c.text, got, c.value)
		}
		if got := inert(c.text); got != c.message {
			t.Errorf("in a message, %q prints as %q, want %q", c.text, got, c.message)
		}
	}
}
