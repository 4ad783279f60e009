package host

import (
	"math"
	"reflect"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-yamux/v5"

	"github.com/rowcast/rowcast/internal/testkit/await"
)

func TestConnectionThatRunsOutOfStreamIDsIsReplaced(t *testing.T) {
	server := startHost(t, Config{Listen: addrs(loopbackTCP)})
	server.Libp2p().SetStreamHandler(server.ProtocolID("echo"), serveEcho)
	client := startHost(t, Config{Persistent: infos(server), PersistentOnly: true})
	conns := func() []network.Conn { return client.Libp2p().Network().ConnsToPeer(server.ID()) }
	await.True(t, "they are connected", func() bool { return len(conns()) > 0 })
	var session *yamux.Session
	if !conns()[0].As(&session) {
		t.Fatal("the connection has no yamux")
	}
	next := reflect.ValueOf(session).Elem().FieldByName("nextStreamID")
	atomic.StoreUint32((*uint32)(next.Addr().UnsafePointer()), math.MaxUint32)

	await.True(t, "a stream opens again", func() bool {
		stream, err := client.Libp2p().NewStream(network.WithNoDial(t.Context(), "as our protocols do"), server.ID(), server.ProtocolID("echo"))
		if err == nil {
			_ = stream.Reset()
		}
		return err == nil
	})
}
