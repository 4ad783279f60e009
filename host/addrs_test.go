package host

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/test"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

// zone is a DNS in which every name is at one IP address, and TXT records can change.
type zone struct {
	ip  string
	txt sync.Map
}

func (z *zone) LookupIPAddr(context.Context, string) ([]net.IPAddr, error) {
	return []net.IPAddr{{IP: net.ParseIP(z.ip)}}, nil
}

func (z *zone) LookupTXT(_ context.Context, name string) ([]string, error) {
	if records, ok := z.txt.Load(name); ok {
		return records.([]string), nil
	}
	return nil, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
}

func (z *zone) list(name string, addrs ...string) {
	for i := range addrs {
		addrs[i] = "dnsaddr=" + addrs[i]
	}
	z.txt.Store("_dnsaddr."+name, addrs)
}

func (z *zone) resolver(t *testing.T) *madns.Resolver {
	r, err := madns.NewResolver(madns.WithDefaultResolver(z))
	must(t, err)
	return r
}

func TestPeerAddressesAreMergedOrExplained(t *testing.T) {
	id := "/p2p/" + test.RandPeerIDFatal(t).String()
	peers, err := ParsePeers([]string{"/dns4/a.test/tcp/1" + id, "/dnsaddr/b.test", "/dns6/a.test/tcp/1" + id, "/dnsaddr/c.test"})
	must(t, err)
	if len(peers) != 3 || len(peers[0].Addrs) != 2 || !isPeerList(peers[1]) || !isPeerList(peers[2]) {
		t.Errorf("parsed %v", peers)
	}
	for text, want := range map[string]string{"/dns4/a.test/tcp/1": "does not end in /p2p", "a.test:1": "must begin with /", "": "empty"} {
		if _, err := ParsePeers([]string{text}); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), text) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestEveryKindOfDNSAddressIsDialled(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		for kind, ip := range map[string]string{"dns": "10.0.0.1", "dns4": "10.0.0.1", "dns6": "fd00::1", "dnsaddr": "10.0.0.1"} {
			place := func(cfg Config) Config {
				if cfg = s.place(cfg); kind == "dns6" {
					cfg.Listen = addrs(fmt.Sprintf("/ip6/%s/udp/%d/quic-v1", ip, 1000+s.hosts))
				}
				return cfg
			}
			z, other := &zone{ip: ip}, newHost(t, place(Config{}))
			z.list("node.test", other.Addrs()[0].String())
			text := "/" + kind + "/node.test" + other.Addrs()[0][1:].String()
			if kind == "dnsaddr" {
				text = "/dnsaddr/node.test/p2p/" + other.ID().String()
			}
			peers, err := ParsePeers([]string{text})
			must(t, err)
			h := startHost(t, place(Config{Bootstrap: peers, Resolver: z.resolver(t)}))
			await.Within(t, time.Second, text, fullMesh(h, other))
		}
	})
}

func TestAListOfPeersIsLookedUpAgainAsItChanges(t *testing.T) {
	simulate(t, func(t *testing.T, s *sim) {
		var log journal
		z := new(zone)
		peers, err := ParsePeers([]string{"/dnsaddr/sentries.test"})
		must(t, err)
		h := startHost(t, s.place(Config{Persistent: peers, PersistentOnly: true, Resolver: z.resolver(t), Logger: log.logger()}))
		time.Sleep(firstWarning + time.Second)
		if log.count("no such host") != 1 {
			t.Errorf("log: %s", &log)
		}

		a, b, c := newHost(t, s.place(Config{})), newHost(t, s.place(Config{})), newHost(t, s.place(Config{}))
		z.list("sentries.test", a.Addrs()[0].String(), "/dnsaddr/more.test", "/dnsaddr/gone.test", "rubbish")
		z.list("more.test", b.Addrs()[0].String(), "/dnsaddr/sentries.test")
		await.Within(t, 2*maxRedial, "both listed peers", func() bool { return linked(h, a) && linked(h, b) })

		z.list("sentries.test", c.Addrs()[0].String())
		must(t, a.Close())
		await.Within(t, dialTimeout+visitTime, "the new list to replace the old", func() bool { return linked(h, c) && !linked(h, b) })
	})
}
