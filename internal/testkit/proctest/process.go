// Package proctest runs rowcast as separate processes, on loopback, for tests.
//
// It finds the command on the PATH. A test binary whose TestMain calls
// testscript.Main puts itself there, so nothing has to be built.
package proctest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// Current is the program under test.
const Current = "rowcast"

const tailLines = 40

// Process is a running or ended rowcast. It is killed when its test ends, and
// if the test failed, the end of its output is logged.
type Process struct {
	tb     testing.TB
	cmd    *exec.Cmd
	output string        // the file with both its streams
	ended  chan struct{} // closed once cmd.ProcessState is set
}

// Start runs rowcast with the arguments, and with env (NAME=value) in place of
// any ROWCAST_ variables of this process.
func Start(tb testing.TB, env []string, args ...string) *Process {
	tb.Helper()
	return startProgram(tb, Current, env, args...)
}

func startProgram(tb testing.TB, program string, env []string, args ...string) *Process {
	tb.Helper()
	p := &Process{tb: tb, cmd: exec.Command(program, args...), output: filepath.Join(tb.TempDir(), "output"), ended: make(chan struct{})}
	out, err := os.Create(p.output)
	if err != nil {
		tb.Fatal(err)
	}
	defer out.Close()
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "ROWCAST_") })
	p.cmd.Env = slices.Concat(inherited, []string{RaceOptions}, env)
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = out, out, endWithParent()
	if err := p.cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // ProcessState tells how it ended
	}()
	tb.Cleanup(func() {
		p.Kill()
		if tb.Failed() {
			lines := strings.Split(p.Output(), "\n")
			tb.Logf("%s %s (%v):\n%s", program, strings.Join(args, " "), p.cmd.ProcessState, strings.Join(lines[max(0, len(lines)-tailLines):], "\n"))
		}
	})
	return p
}

// RaceOptions in a process's environment make a data race end it, and spare
// it the detector's pause at exit.
const RaceOptions = "GORACE=halt_on_error=1 atexit_sleep_ms=0"

// Output returns all that the process has written so far.
func (p *Process) Output() string {
	text, err := os.ReadFile(p.output)
	if err != nil {
		p.tb.Error(err)
	}
	return string(text)
}

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// Kill ends the process as kill -9 does, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}

// PID is the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) {
	p.tb.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.tb.Fatalf("%v: %v", p.cmd.Args, err)
	}
}

// Stop sends a signal, and fails the test unless the process then ends well.
func (p *Process) Stop(signal os.Signal) {
	p.tb.Helper()
	p.Signal(signal)
	p.Succeed()
}

// AwaitOutput waits until the process has written that many matches of a
// regular expression.
func (p *Process) AwaitOutput(pattern string, count int) {
	p.tb.Helper()
	re := regexp.MustCompile(pattern)
	await.Success(p.tb, fmt.Sprintf("the output has %q %d times", pattern, count), func(context.Context) error {
		running := p.Running()
		found := len(re.FindAllStringIndex(p.Output(), count))
		if found == count {
			return nil
		}
		if !running {
			p.tb.Fatalf("%v ended before it wrote %q", p.cmd.Args, pattern)
		}
		return fmt.Errorf("it has it %d times", found)
	})
}

// PeakRSS returns the most bytes that the running process has had in memory, if
// the system tells. The figure in rusage will not do: it includes the parent's.
func (p *Process) PeakRSS() (bytes int64, known bool) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes int64
	_, err := fmt.Sscan(rest, &kilobytes)
	return kilobytes << 10, err == nil
}

// Succeed waits for the process, and fails the test unless its status is 0.
func (p *Process) Succeed() {
	p.tb.Helper()
	p.exit(0)
}

// Fail waits for the process, and fails the test unless its status is 1 and the
// error that it printed matches a regular expression.
func (p *Process) Fail(pattern string) {
	p.tb.Helper()
	p.exit(1)
	if !regexp.MustCompile("(?ms)^rowcast: .*" + pattern).MatchString(p.Output()) {
		p.tb.Fatalf("%v failed, but not with %q", p.cmd.Args, pattern)
	}
}

func (p *Process) exit(status int) {
	p.tb.Helper()
	select {
	case <-p.ended:
	case <-time.After(await.Patience):
		p.tb.Fatalf("%v is still running after %v", p.cmd.Args, await.Patience)
	}
	if p.cmd.ProcessState.ExitCode() != status {
		p.tb.Fatalf("%v: %v", p.cmd.Args, p.cmd.ProcessState)
	}
}
