package sdk

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"google.golang.org/grpc/test/bufconn"
)

// pipeBytes is the buffer each way of one call.
const pipeBytes = 16 << 10

// localRPC joins CometBFT's client to the node's RPC through memory. So it needs no port,
// and callers on the port cannot crowd it out. A call that comes before the node runs waits for it.
type localRPC struct {
	listener *bufconn.Listener
	client   *rpchttp.HTTP
}

// newLocalRPC takes the RPC's own address for subscriptions, for which the client cannot be given a dialer.
func newLocalRPC(publicAddr string) (*localRPC, error) {
	listener := bufconn.Listen(pipeBytes)
	transport := &http.Transport{
		DialContext:        func(ctx context.Context, _, _ string) (net.Conn, error) { return listener.DialContext(ctx) },
		DisableKeepAlives:  true, // a pipe is cheap, and an idle one would count against the limit on connections
		DisableCompression: true,
	}
	client, err := rpchttp.NewWithClient(cmp.Or(publicAddr, "tcp://127.0.0.1:0"), "/websocket", &http.Client{Transport: transport})
	if err != nil {
		return nil, fmt.Errorf("rpc.laddr: %w", err)
	}
	return &localRPC{listener, client}, nil
}

// close fails the calls that wait. It may be called more than once.
func (r *localRPC) close() { _ = r.listener.Close() }
