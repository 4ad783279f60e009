package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

var crossNAT = flag.Bool("nat", false, "whether to run TestHolePunching, which makes network namespaces")

// publicIP is an address that libp2p takes for public, which those meant for examples are not.
func publicIP(host int) string { return fmt.Sprint("11.0.0.", host) }

// A router drops what nobody asked for. Otherwise a packet that came a moment
// early would take the port that the hole needs.
const routerRules = `table ip router {
	chain out { type nat hook postrouting priority srcnat; oifname "wan" masquerade; }
	chain in { type filter hook input priority filter; iifname "wan" drop; }
	chain through { type filter hook forward priority filter; iifname "wan" ct state new drop; }
}`

// internet is a bridge in a network namespace. Nothing on it can reach the machine's own network.
type internet struct {
	t      *testing.T
	bridge string
}

func newInternet(t *testing.T) *internet {
	n := &internet{t: t}
	n.bridge = n.namespace("bridge")
	n.in(n.bridge, "ip link add hub up type bridge")
	return n
}

func (n *internet) namespace(role string) string {
	name := fmt.Sprintf("rowcast-%d-%s-%s", os.Getpid(), filepath.Base(n.t.Name()), role)
	if output, err := exec.Command("ip", "netns", "add", name).CombinedOutput(); err != nil {
		if n.bridge == "" && len(output) > 0 {
			n.t.Skipf("cannot make a network namespace, which takes root: %s", output)
		}
		n.t.Fatalf("make a network namespace: %v: %s", err, output)
	}
	n.t.Cleanup(func() { must(n.t, exec.Command("ip", "netns", "delete", name).Run()) })
	n.in(name, "ip link set lo up")
	return name
}

func (n *internet) in(namespace string, commands ...string) {
	n.t.Helper()
	script := strings.Join(commands, "\n")
	if output, err := exec.Command("ip", "netns", "exec", namespace, "sh", "-exc", script).CombinedOutput(); err != nil {
		n.t.Fatalf("in %s: %v\n%s", namespace, err, output)
	}
}

// public returns a new namespace that has publicIP(host).
func (n *internet) public(host int) string {
	name := n.namespace(fmt.Sprint("public", host))
	n.in(name,
		fmt.Sprintf("ip link add wan up type veth peer name port%d netns %s", host, n.bridge),
		"ip address add "+publicIP(host)+"/24 dev wan")
	n.in(n.bridge, fmt.Sprintf("ip link set port%d master hub up", host))
	return name
}

// private returns a new namespace behind a router that masquerades as publicIP(host).
func (n *internet) private(host int) string {
	router, name := n.public(host), n.namespace(fmt.Sprint("private", host))
	n.in(router,
		"ip link add lan up type veth peer name uplink netns "+name,
		fmt.Sprintf("ip address add 192.168.%d.1/24 dev lan", host),
		"echo 1 > /proc/sys/net/ipv4/ip_forward",
		"echo '"+routerRules+"' | nft -f -")
	n.in(name,
		"ip link set uplink up",
		fmt.Sprintf("ip address add 192.168.%d.2/24 dev uplink", host),
		fmt.Sprintf("ip route add default via 192.168.%d.1", host))
	return name
}

// start runs a node in a namespace, with nat on and the default listen addresses.
func (n *internet) start(node *proctest.Node, namespace string, bootstrap ...string) {
	node.Program = filepath.Join(n.t.TempDir(), "rowcast")
	script := fmt.Sprintf("#!/bin/sh\nexec ip netns exec %s %s \"$@\"\n", namespace, proctest.Current)
	must(n.t, os.WriteFile(node.Program, []byte(script), 0o700))
	node.Env = append(node.Env,
		"ROWCAST_P2P_NAT=true",
		"ROWCAST_P2P_LISTEN=/ip4/0.0.0.0/tcp/26656,/ip4/0.0.0.0/udp/26656/quic-v1",
		"ROWCAST_P2P_BOOTSTRAP="+strings.Join(bootstrap, ","))
	node.Start()
}

// The chain has two validators, each behind its own router, and a public follower.
func TestHolePunching(t *testing.T) {
	if !*crossNAT {
		t.Skip("needs -nat, as `make nat` gives it")
	}
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has network namespaces")
	}
	const tcp, quic = "/tcp/26656", "/udp/26656/quic-v1"
	for name, transports := range map[string][]string{"both": {tcp, quic}, "tcp": {tcp}, "quic": {quic}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := newInternet(t)
			validators := proctest.Network(t, 2)
			follower := proctest.Join(t, "follower", filepath.Join(validators[0].Home, "config", "genesis.json"))
			net.start(follower, net.public(1))
			_, id, _ := strings.Cut(follower.Addr(), "/p2p/")
			var bootstrap []string
			for _, transport := range transports {
				bootstrap = append(bootstrap, "/ip4/"+publicIP(1)+transport+"/p2p/"+id)
			}
			homes := []string{net.private(2), net.private(3)}
			for i, v := range validators {
				net.start(v, homes[i], bootstrap...)
			}

			validators[0].Await("has a direct link", func(ctx context.Context) error {
				return expect(ctx, homes[0], validators[0], "net_info", `"remote_ip":\s*"`+regexp.QuoteMeta(publicIP(3))+`"`)
			})

			// Without the relay, only that link can carry votes.
			follower.Kill()
			validators[0].Await("commits a transaction", func(ctx context.Context) error {
				return expect(ctx, homes[0], validators[0], fmt.Sprintf("broadcast_tx_commit?tx=0x%x", rand.Text()+"=1"), `"height":\s*"[1-9]`)
			})
		})
	}
}

// expect checks that the answer of a node's RPC, inside its namespace, matches a pattern.
func expect(ctx context.Context, namespace string, node *proctest.Node, route, pattern string) error {
	answer, err := exec.CommandContext(ctx, "ip", "netns", "exec", namespace,
		"curl", "--silent", "--show-error", "--noproxy", "*", "http://"+node.RPCAddr()+"/"+route).CombinedOutput()
	if err != nil || !regexp.MustCompile(pattern).Match(answer) {
		return errors.Join(err, fmt.Errorf("%s gave %s", route, answer))
	}
	return nil
}
