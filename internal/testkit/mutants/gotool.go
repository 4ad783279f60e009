package main

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// goTool runs the go command in a module. Packages are named by their folders
// from its root, with slashes.
type goTool struct {
	root    string
	timeout time.Duration // for one package's tests
}

// command has a process group of its own, so that its test binary ends with it.
func (g goTool) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.SysProcAttr = g.root, &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGINT) }
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

func (g goTool) output(ctx context.Context, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := g.command(ctx, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(out)), nil
}

// testsOf gives, for each package, those whose test binaries contain it. Tests
// that run their own binary as the program thus count for all of the program.
func (g goTool) testsOf(ctx context.Context) (map[string][]string, error) {
	module, err := g.output(ctx, "list", "-m")
	if err != nil {
		return nil, err
	}
	listing, err := g.output(ctx, "list", "-test", "-f", `{{.ImportPath}}|{{join .Deps "|"}}`, "./...")
	if err != nil {
		return nil, err
	}
	tests := map[string][]string{}
	for line := range strings.SplitSeq(listing, "\n") {
		name, deps, _ := strings.Cut(line, "|")
		tested, isBinary := strings.CutSuffix(strings.TrimPrefix(name, module+"/"), ".test")
		if !isBinary {
			continue
		}
		for dep := range strings.SplitSeq(deps, "|") {
			dep, _, _ = strings.Cut(dep, " ") // one that is built anew for the test is "path [test]"
			if pkg, ours := strings.CutPrefix(dep, module+"/"); ours {
				tests[pkg] = append(tests[pkg], tested)
			}
		}
	}
	return tests, nil
}

func (g goTool) compile(ctx context.Context, pkg, overlay string) error {
	_, err := g.output(ctx, "build", "-overlay", overlay, "-o", filepath.Join(filepath.Dir(overlay), "built"), "./"+pkg)
	return err
}

// test runs a package's tests until one fails. The error is for a run that says
// nothing of the code. Vet is off, since its complaint would pass for a failure.
func (g goTool) test(ctx context.Context, pkg string, flags ...string) (outcome, error) {
	var stderr bytes.Buffer
	cmd := g.command(ctx, append([]string{"test", "./" + pkg, "-json", "-vet=off", "-failfast", "-timeout", g.timeout.String()}, flags...)...)
	cmd.Stderr = &stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return outcome{}, err
	}
	if err := cmd.Start(); err != nil {
		return outcome{}, err
	}
	o, err := readOutcome(events)
	_ = events.Close() // or a command that still writes would never end
	_ = cmd.Wait()     // the events tell more than its status
	if err != nil {
		return outcome{}, fmt.Errorf("the tests of %s: %w\n%s", pkg, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return o, nil
}
