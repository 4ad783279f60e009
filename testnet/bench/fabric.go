package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
)

// link is each node's uplink.
type link struct {
	megabits int
	// wholePackets has the kernel count a header for every 1,500 bytes, as a wire
	// would. Otherwise it counts one for up to 64 KiB, and takes less CPU time.
	wholePackets bool
}

// fabric is a network namespace for each node, on a bridge in one more. Nothing
// in it can reach the machine's own network.
type fabric struct {
	made []string // namespaces, the bridge's first
}

func (f *fabric) namespace(node int) string { return f.made[node+1] }

func addressOf(node int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(node + 1)}) }

func (f *fabric) add(ctx context.Context, suffix string, commands func(name string) []string) error {
	name := fmt.Sprintf("rowcast-bench-%d-%s", os.Getpid(), suffix)
	if _, err := output(ctx, "ip", "netns", "add", name); err != nil {
		return err
	}
	f.made = append(f.made, name)
	for _, command := range commands(name) {
		words := strings.Fields(command)
		if _, err := output(ctx, words[0], words[1:]...); err != nil {
			return err
		}
	}
	return nil
}

func (f *fabric) build(ctx context.Context, nodes int, l link) error {
	err := f.add(ctx, "bridge", func(ns string) []string {
		return []string{"ip -n " + ns + " link add hub up type bridge"}
	})
	for i := 0; i < nodes && err == nil; i++ {
		err = f.add(ctx, fmt.Sprint(i), func(ns string) []string {
			bridge, port := f.made[0], fmt.Sprint("port", i)
			commands := []string{
				fmt.Sprintf("ip -n %s link add uplink type veth peer name %s netns %s", ns, port, bridge),
				fmt.Sprintf("ip -n %s link set %s master hub up", bridge, port),
				fmt.Sprintf("ip -n %s link set lo up", ns),
				fmt.Sprintf("ip -n %s link set uplink up", ns),
				fmt.Sprintf("ip -n %s address add %s/24 dev uplink noprefixroute", ns, addressOf(i)),
				// BBR loses ten times as many packets under tbf.
				fmt.Sprintf("ip -n %s route add 10.0.0.0/24 dev uplink congctl cubic", ns),
				fmt.Sprintf("tc -n %s qdisc add dev uplink root tbf rate %dmbit burst 64kb latency 50ms", ns, l.megabits),
			}
			if l.wholePackets {
				commands = append(commands, fmt.Sprintf("ip -n %s link set uplink gso_max_segs 1", ns))
			}
			return commands
		})
	}
	return err
}

func (f *fabric) remove() (err error) {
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
