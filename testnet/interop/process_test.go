package interop

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience bounds every wait. It is long, since only a failing test spends it.
const patience = 90 * time.Second

const tailLines = 30

// process is killed when its test ends. If the test failed, the end of its
// output is logged.
type process struct {
	t     *testing.T
	cmd   *exec.Cmd
	log   string        // the file with both its streams
	ended chan struct{} // closed once cmd.ProcessState is set
}

// command has env (NAME=value) in place of any ROWCAST_ variables of this process.
func command(ctx context.Context, env []string, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "ROWCAST_") })
	cmd.Env, cmd.SysProcAttr = slices.Concat(inherited, env), endWithParent()
	return cmd
}

// try runs a command to its end, and returns its standard output.
func try(ctx context.Context, env []string, path string, args ...string) (string, error) {
	var stdout, stderr strings.Builder
	cmd := command(ctx, env, path, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%v: %w\n%s%s", cmd.Args, err, &stdout, &stderr)
	}
	return strings.TrimSpace(stdout.String()), nil
}

// run is try for a command that must succeed.
func run(t *testing.T, env []string, path string, args ...string) string {
	t.Helper()
	output, err := try(bounded(t), env, path, args...)
	require.NoError(t, err)
	return output
}

func start(t *testing.T, env []string, path string, args ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: command(t.Context(), env, path, args...), log: filepath.Join(t.TempDir(), "output"), ended: make(chan struct{})}
	out, err := os.Create(p.log)
	require.NoError(t, err)
	defer out.Close()
	p.cmd.Stdout, p.cmd.Stderr = out, out
	require.NoError(t, p.cmd.Start())
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // ProcessState tells how it ended
	}()
	t.Cleanup(func() {
		<-p.ended // the test's context has killed it
		if t.Failed() {
			lines := strings.Split(p.output(), "\n")
			t.Logf("%v (%v):\n%s", p.cmd.Args, p.cmd.ProcessState, strings.Join(lines[max(0, len(lines)-tailLines):], "\n"))
		}
	})
	return p
}

func (p *process) output() string {
	text, err := os.ReadFile(p.log)
	require.NoError(p.t, err)
	return string(text)
}

// kill ends the process as kill -9 does. It must not have ended by itself.
func (p *process) kill() {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Kill(), p.cmd.Args)
	<-p.ended
}

// interrupt presses Ctrl-C, and returns the exit status.
func (p *process) interrupt() int {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(os.Interrupt), p.cmd.Args)
	return p.awaitExit()
}

func (p *process) awaitExit() (status int) {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		p.t.Fatalf("%v is still running after %v", p.cmd.Args, patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// await calls check until it returns nil. It gives up at once if the process ends.
func (p *process) await(what string, check func(context.Context) error) {
	p.t.Helper()
	ctx := bounded(p.t)
	for {
		err := check(ctx)
		if err == nil {
			return
		}
		select {
		case <-p.ended:
			p.t.Fatalf("%v ended while the test waited for %s: %v", p.cmd.Args, what, err)
		case <-ctx.Done():
			p.t.Fatalf("%v: waited %v for %s: %v", p.cmd.Args, patience, what, err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (p *process) awaitOutput(text string) {
	p.t.Helper()
	p.await("a line of output", func(context.Context) error {
		if !strings.Contains(p.output(), text) {
			return fmt.Errorf("none has %q", text)
		}
		return nil
	})
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// freePort returns a loopback port for the length of the test. It is below those
// that systems hand out by themselves, so that no outgoing connection takes it
// while its owner is down. Holding the next port keeps other tests off it.
func freePort(t *testing.T) int {
	t.Helper()
	const lowest, pairs = 27_000, 2_500
	for range 100 {
		port := lowest + 2*rand.N(pairs)
		marker, err := net.Listen("tcp", loopback(port+1))
		if err != nil {
			continue
		}
		t.Cleanup(func() { marker.Close() })
		if probe, err := net.Listen("tcp", loopback(port)); err == nil {
			require.NoError(t, probe.Close())
			return port
		}
	}
	t.Fatal("found no free port")
	return 0
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }
