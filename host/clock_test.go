package host

import (
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// A bubble's clock is years behind that of a host outside it, and real sockets join the two.
func TestHostsConnectWhateverTheirClocksSay(t *testing.T) {
	for _, listen := range []string{loopbackTCP, loopbackQUIC} {
		ahead := newHost(t, Config{Listen: addrs(listen)})
		target, ask, answer := infos(ahead)[0], make(chan peer.AddrInfo, 1), make(chan error, 1)
		ctx := t.Context()
		go func() {
			select {
			case behind := <-ask:
				answer <- ahead.connect(ctx, behind)
			case <-ctx.Done():
			}
		}()
		synctest.Test(t, func(t *testing.T) {
			if err := newHost(t, Config{}).connect(t.Context(), target); err != nil {
				t.Errorf("%s, dialled by the one behind: %v", listen, err)
			}
			ask <- infos(newHost(t, Config{Listen: addrs(listen)}))[0]
			if err := <-answer; err != nil {
				t.Errorf("%s, dialled by the one ahead: %v", listen, err)
			}
		})
	}
}

func TestTheClockIsNamedWhenAStockCertificateIsNotYetValid(t *testing.T) {
	for _, listen := range []string{loopbackTCP, loopbackQUIC} {
		stock, err := libp2p.New(libp2p.ListenAddrStrings(listen), libp2p.DisableMetrics(),
			libp2p.Transport(tcp.NewTCPTransport), libp2p.Transport(quic.NewTransport))
		must(t, err)
		target := peer.AddrInfo{ID: stock.ID(), Addrs: stock.Addrs()}
		synctest.Test(t, func(t *testing.T) {
			var log journal
			err := newHost(t, Config{Logger: log.logger()}).connect(t.Context(), target)
			if err == nil || log.count("clock") != 1 {
				t.Errorf("%s: %v; log: %s", listen, err, &log)
			}
		})
		must(t, stock.Close())
	}
}
