package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

// patience bounds each wait for a node.
const patience = 3 * time.Minute

// cluster is one engine's nodes.
type cluster struct {
	plan
	engine    engine
	dir       string
	fabric    fabric
	places    []place
	clients   []client
	processes []*process // nil where none runs
	freePorts func()
}

type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

// withCluster starts the validators, waits until each has a block, and calls use.
func (s *session) withCluster(ctx context.Context, e engine, p plan, use func(*cluster) error) (err error) {
	c := &cluster{plan: p, engine: e, processes: make([]*process, p.validators+p.newcomers)}
	if c.dir, err = os.MkdirTemp(s.dir, ""); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.close(err == nil)) }()
	if err := c.prepare(ctx); err != nil {
		return err
	}
	if err := c.startValidators(ctx); err != nil {
		return err
	}
	return use(c)
}

func (c *cluster) prepare(ctx context.Context) error {
	base, free, err := proctest.ReservePorts(len(c.processes))
	if err != nil {
		return err
	}
	c.freePorts = free
	if c.link != nil {
		if err := c.fabric.build(ctx, len(c.processes), *c.link); err != nil {
			return err
		}
	}
	if err := c.engine.create(ctx, c.dir, c.plan); err != nil {
		return err
	}
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	for i := range c.processes {
		ip, namespace, port := loopback, "", uint16(base+10*i)
		if c.link != nil {
			ip, namespace = addressOf(i), c.fabric.namespace(i)
		}
		at := place{homeOf(c.dir, i), netip.AddrPortFrom(ip, port), netip.AddrPortFrom(loopback, port+1)}
		c.places, c.clients = append(c.places, at), append(c.clients, newClient(namespace, at.rpc.String()))
		if err := limitBlocks(at.home, c.blockBytes); err != nil {
			return err
		}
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
	logFile, err := os.Create(filepath.Join(c.places[i].home, "log"))
	if err != nil {
		return time.Time{}, err
	}
	defer logFile.Close()
	p := &process{exec.Command(command[0], command[1:]...), make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), env...), logFile, logFile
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
func (c *cluster) awaitHeight(ctx context.Context, i int, goal int64, poll time.Duration) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		height, err := c.clients[i].height(ctx)
		if err == nil && height >= goal {
			return height, nil
		}
		select {
		case <-c.processes[i].ended:
			return 0, fmt.Errorf("node %d has ended", i)
		case <-ctx.Done():
			return 0, fmt.Errorf("node %d has not reached height %d: %w", i, goal, errors.Join(context.Cause(ctx), err))
		case <-time.After(poll):
		}
	}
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

func (c *cluster) close(discard bool) error {
	c.stop()
	for _, client := range c.clients {
		client.http.CloseIdleConnections()
	}
	if c.freePorts != nil {
		c.freePorts()
	}
	err := c.fabric.remove()
	if discard {
		err = errors.Join(err, os.RemoveAll(c.dir))
	}
	return err
}
