package node

import (
	"fmt"
	"os"
	"testing"

	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/pex"

	"github.com/rowcast/rowcast/internal/home/addrs"
	"github.com/rowcast/rowcast/internal/testkit/await"
)

func (h *cometHome) addrBook(addresses ...string) (book pex.AddrBook, added []*p2p.NetAddress) {
	book = pex.NewAddrBook(h.P2P.AddrBookFile(), false)
	for _, text := range addresses {
		addr, err := p2p.NewNetAddressString(text)
		must(h.t, err)
		must(h.t, book.AddAddress(addr, addr))
		added = append(added, addr)
	}
	return book, added
}

// The chain needs all three validators, so each way of naming a peer has to work.
func TestCometBFTsAddressesMakeANetwork(t *testing.T) {
	late, byPeers, bySeeds, byBook, misled := newCometHome(t), newCometHome(t), newCometHome(t), newCometHome(t), newCometHome(t)
	writeCometGenesis(t, 3, late, byPeers, bySeeds, byBook, misled)
	byPeers.P2P.PersistentPeers, byPeers.P2P.PexReactor, byPeers.P2P.MaxNumInboundPeers = late.address(), false, 0
	late.P2P.PrivatePeerIDs = string(byPeers.id)
	bySeeds.P2P.Seeds = late.address()
	book, _ := byBook.addrBook(bySeeds.address())
	book.Save()
	misled.P2P.PersistentPeers = p2p.IDAddressString(byBook.id, late.P2P.ListenAddress)

	var waiting, warned transcript
	first, _ := start(t, byPeers.load(), waiting.option())
	follower, _ := start(t, byBook.load())
	stray, _ := start(t, misled.load(), warned.option())
	await.True(t, "a warning of the absent peer", func() bool { return waiting.has("cannot reach " + string(late.id)) })
	second, _ := start(t, bySeeds.load())
	third, _ := start(t, late.load())
	for _, n := range []*Node{first, second, third, follower} {
		awaitHeight(t, n, 2)
	}
	await.True(t, "a warning of the wrong ID", func() bool { return warned.has(fmt.Sprintf("want=%s got=%s", byBook.id, late.id)) })
	if hidden, lost := first.Status(), stray.Status(); hidden.Peers != 1 || lost.Peers != 0 || lost.Height != 0 {
		t.Errorf("the hidden validator has %+v, and the node with a wrong ID %+v", hidden, lost)
	}
}

func TestAddressBookGivesItsBestEntriesFirst(t *testing.T) {
	h := newCometChain(t)
	var addresses []string
	for i := 1; i <= 400; i++ {
		addresses = append(addresses, fmt.Sprintf("%040x@127.%d.0.1:%d", i, i%200, i))
	}
	book, added := h.addrBook(addresses...)
	book.MarkGood(added[398].ID)
	book.Save()
	cfg := h.load()
	known, err := addrs.ReadBook(cfg.dir())
	must(t, err)
	if len(known) != 256 || known[0].Addrs[0].String() != "/ip4/127.199.0.1/tcp/399" {
		t.Errorf("got %d peers, the first at %v", len(known), known[0].Addrs)
	}

	must(t, os.WriteFile(h.P2P.AddrBookFile(), []byte(`{"addrs": [`), 0o600))
	var log transcript
	must(t, tryNew(t, cfg, log.option()))
	if !log.has("addrbook.json: line 1: not valid JSON") {
		t.Errorf("the log has:\n%s", &log)
	}
}
