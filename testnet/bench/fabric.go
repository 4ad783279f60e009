package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"
)

// link is each node's uplink.
type link struct {
	megabits int
	delay    time.Duration // one way
	loss     float64       // the share of packets
	// wholePackets has the kernel count a header for every 1,500 bytes, as a wire
	// would. Otherwise it counts one for up to 64 KiB, and takes less CPU time.
	wholePackets bool
}

// fabric is a network namespace for each node. Nothing in it can reach the machine's own network.
type fabric struct {
	made       []string     // namespaces, the nodes' first
	stopSwitch func() error // nil if none runs
}

func (f *fabric) namespace(node int) string { return f.made[node] }

func addressOf(node int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(node + 1)}) }

func (f *fabric) add(suffix string) error {
	name := fmt.Sprintf("rowcast-bench-%d-%s", os.Getpid(), suffix)
	// An interrupt must not come between making it and noting that.
	if _, err := output(context.Background(), "ip", "netns", "add", name); err != nil {
		return err
	}
	f.made = append(f.made, name)
	return nil
}

// build joins the nodes by the switch if the links have delay or loss, and else
// by the kernel's bridge, which leaves the nodes more CPU time.
func (f *fabric) build(ctx context.Context, nodes int, l link, seed uint64) (err error) {
	for i := range nodes {
		if err := f.add(fmt.Sprint(i)); err != nil {
			return err
		}
	}
	var commands []string
	if l.delay > 0 || l.loss > 0 {
		commands, err = f.joinBySwitch(l, seed)
	} else {
		commands, err = f.joinByBridge(l)
	}
	if err != nil {
		return err
	}
	for i, ns := range f.made[:nodes] {
		commands = append(commands,
			fmt.Sprintf("ip -n %s link set lo up", ns),
			fmt.Sprintf("ip -n %s link set uplink up", ns),
			fmt.Sprintf("ip -n %s address add %s/24 dev uplink noprefixroute", ns, addressOf(i)),
			// CUBIC is most kernels' default, but a namespace's sysctl takes only what the
			// machine allows to all. A socket can still choose another once it is connected.
			fmt.Sprintf("ip -n %s route add 10.0.0.0/24 dev uplink congctl cubic", ns))
	}
	for _, command := range commands {
		words := strings.Fields(command)
		if _, err := output(ctx, words[0], words[1:]...); err != nil {
			return err
		}
	}
	return nil
}

// joinBySwitch and joinByBridge return the commands that finish a device named uplink in each namespace.
func (f *fabric) joinBySwitch(l link, seed uint64) (commands []string, err error) {
	for _, ns := range f.made {
		// The device's own queue is long enough that only the switch drops packets.
		commands = append(commands, fmt.Sprintf("ip -n %s link set uplink mtu %d txqueuelen 4096 gso_max_segs %d", ns, mtu, l.segmentsPerFrame()))
	}
	f.stopSwitch, err = startSwitch(f.made, l, seed)
	return commands, err
}

func (f *fabric) joinByBridge(l link) (commands []string, err error) {
	nodes := len(f.made)
	if err := f.add("bridge"); err != nil {
		return nil, err
	}
	bridge := f.made[nodes]
	commands = append(commands, fmt.Sprintf("ip -n %s link add hub up type bridge", bridge))
	for i, ns := range f.made[:nodes] {
		commands = append(commands,
			fmt.Sprintf("ip -n %s link add uplink type veth peer name port%d netns %s", ns, i, bridge),
			fmt.Sprintf("ip -n %s link set port%d master hub up", bridge, i),
			fmt.Sprintf("tc -n %s qdisc add dev uplink root tbf rate %dmbit burst %d latency %v", ns, l.megabits, queueBytes, queueTime))
		if l.wholePackets {
			commands = append(commands, fmt.Sprintf("ip -n %s link set uplink gso_max_segs 1", ns))
		}
	}
	return commands, nil
}

func (f *fabric) remove() (err error) {
	if f.stopSwitch != nil {
		err = f.stopSwitch()
	}
	for _, name := range f.made {
		_, failure := output(context.Background(), "ip", "netns", "delete", name)
		err = errors.Join(err, failure)
	}
	return err
}

// counters are the bytes that a node's uplink has carried.
type counters struct{ received, sent float64 }

// readCounters asks the kernel about the namespace that a process is in.
func readCounters(pid int) (c counters, err error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/dev", pid))
	if err != nil {
		return c, err
	}
	_, line, _ := strings.Cut(string(text), "uplink:")
	var other float64
	_, err = fmt.Sscan(line, &c.received, &other, &other, &other, &other, &other, &other, &other, &c.sent)
	return c, err
}
