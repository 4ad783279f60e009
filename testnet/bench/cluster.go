package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// patience bounds each wait for a node.
const patience = 3 * time.Minute

// cluster is one engine's nodes.
type cluster struct {
	plan
	engine     engine
	dir        string
	fabric     fabric
	places     []place
	clients    []client
	processes  []*process // nil where none runs
	basePort   int
	freePorts  func()
	logs       string   // how the names of the nodes' logs begin
	settings   []string // NAME=value, which beat the engine's
	seed       uint64   // of the links' loss and the probes' moments
	down       int      // how many of the last validators have been killed
	probesSent atomic.Int64
}

type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

// withCluster starts the validators, waits until each has a block, and calls use.
func (s *session) withCluster(ctx context.Context, e engine, p plan, use func(*cluster) error) (err error) {
	c := &cluster{plan: p, engine: e, processes: make([]*process, p.validators+p.newcomers), settings: s.settings, seed: uint64(s.run)}
	if c.dir, err = os.MkdirTemp(s.dir, ""); err != nil {
		return err
	}
	c.logs = filepath.Join(cmp.Or(s.logs, c.dir), fmt.Sprintf("%s-run%d-%s", s.scenario, s.run, e.name()))
	defer func() { err = errors.Join(err, c.close(err == nil)) }()
	if err := c.prepare(ctx); err != nil {
		return err
	}
	if err := c.startValidators(ctx); err != nil {
		return err
	}
	return use(c)
}

func (c *cluster) prepare(ctx context.Context) (err error) {
	if c.basePort, c.freePorts, err = proctest.ReservePorts(len(c.processes)); err != nil {
		return err
	}
	if err := c.engine.create(ctx, c.dir, c.plan); err != nil {
		return err
	}
	for i := range c.processes {
		if err := errors.Join(limitBlocks(homeOf(c.dir, i), c.blockBytes), os.WriteFile(c.logOf(i), nil, 0o600)); err != nil {
			return err
		}
	}
	return c.settle(ctx, c.link)
}

func (c *cluster) logOf(i int) string { return fmt.Sprintf("%s-node%d.log", c.logs, i) }

// settle gives the nodes their places: on loopback if l is nil, and else, once only, on such links. None may be running.
func (c *cluster) settle(ctx context.Context, l *link) error {
	c.closeClients()
	c.link, c.places, c.clients = l, nil, nil
	if l != nil {
		if err := c.fabric.build(ctx, len(c.processes), *l, c.seed); err != nil {
			return err
		}
	}
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	for i := range c.processes {
		ip, namespace, port := loopback, "", uint16(c.basePort+10*i)
		if c.link != nil {
			ip, namespace = addressOf(i), c.fabric.namespace(i)
		}
		at := place{homeOf(c.dir, i), netip.AddrPortFrom(ip, port), netip.AddrPortFrom(loopback, port+1)}
		c.places, c.clients = append(c.places, at), append(c.clients, newClient(namespace, at.rpc.String()))
	}
	return nil
}

func (c *cluster) startValidators(ctx context.Context) error {
	for i := range c.validators {
		if _, err := c.start(ctx, i); err != nil {
			return err
		}
	}
	for i := range c.validators {
		if _, err := c.awaitHeight(ctx, i, 2, 50*time.Millisecond); err != nil {
			return err
		}
	}
	for i := 0; c.distant && i < c.validators; i++ {
		err := c.await(ctx, i, "found every validator", 50*time.Millisecond, func(ctx context.Context) (bool, error) {
			peers, err := c.clients[i].peers(ctx)
			return peers >= c.validators-1, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// start returns the moment at which the node's process began.
func (c *cluster) start(ctx context.Context, i int) (time.Time, error) {
	command, env, err := c.engine.configure(ctx, c.plan, c.places, i)
	if err != nil {
		return time.Time{}, err
	}
	if c.link != nil {
		command = slices.Concat([]string{"ip", "netns", "exec", c.fabric.namespace(i)}, command) // which becomes the node
	}
	if !c.allCores {
		env = append(env, "GOMAXPROCS=1")
	}
	logFile, err := os.OpenFile(c.logOf(i), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return time.Time{}, err
	}
	defer logFile.Close()
	p := &process{exec.Command(command[0], command[1:]...), make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = slices.Concat(os.Environ(), env, c.settings), logFile, logFile
	began := time.Now()
	if err := p.cmd.Start(); err != nil {
		return began, err
	}
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // the log tells why
	}()
	c.processes[i] = p
	return began, nil
}

// awaitHeight polls node i until it has that block, and returns the height it has then.
func (c *cluster) awaitHeight(ctx context.Context, i int, goal int64, poll time.Duration) (height int64, err error) {
	err = c.await(ctx, i, fmt.Sprint("reached height ", goal), poll, func(ctx context.Context) (_ bool, err error) {
		height, err = c.clients[i].height(ctx)
		return height >= goal, err
	})
	return height, err
}

func (c *cluster) await(ctx context.Context, i int, what string, poll time.Duration, has func(context.Context) (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		done, err := has(ctx)
		if err == nil && done {
			return nil
		}
		select {
		case <-c.processes[i].ended:
			return fmt.Errorf("node %d has ended", i)
		case <-ctx.Done():
			return fmt.Errorf("node %d has not %s: %w", i, what, errors.Join(context.Cause(ctx), err))
		case <-time.After(poll):
		}
	}
}

func (c *cluster) killLastValidator() {
	c.down++
	i := c.validators - c.down
	_ = c.processes[i].cmd.Process.Kill() // it may have ended
	<-c.processes[i].ended
	c.processes[i] = nil
}

// peakMiB is the most memory that any running node has had resident.
func (c *cluster) peakMiB() (peak float64, err error) {
	for _, p := range c.processes {
		if p == nil {
			continue
		}
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
		if err != nil {
			return 0, err
		}
		_, rest, _ := strings.Cut(string(text), "VmHWM:")
		var kibibytes float64
		if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
			return 0, err
		}
		peak = max(peak, kibibytes/1024)
	}
	return peak, nil
}

func (c *cluster) stop() {
	running := slices.DeleteFunc(slices.Clone(c.processes), func(p *process) bool { return p == nil })
	for _, p := range running {
		_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have ended
	}
	for _, p := range running {
		select {
		case <-p.ended:
		case <-time.After(3 * time.Second):
			_ = p.cmd.Process.Kill()
			<-p.ended
		}
	}
	clear(c.processes)
}

func (c *cluster) closeClients() {
	for _, client := range c.clients {
		client.http.CloseIdleConnections()
	}
}

func (c *cluster) close(discard bool) error {
	c.stop()
	c.closeClients()
	if c.freePorts != nil {
		c.freePorts()
	}
	err := c.fabric.remove()
	if discard {
		err = errors.Join(err, os.RemoveAll(c.dir))
	}
	return err
}
