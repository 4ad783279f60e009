package blocksync_test

import (
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/rowcast/rowcast/protocols"
)

func TestRequestsShareStreamsWithAPeerThatKeepsThem(t *testing.T) {
	for _, keeps := range []bool{true, false} {
		simulateAt(t, 50*time.Millisecond, func(t *testing.T, w *world) {
			const blocks = 40
			w.build(blocks, 0)
			var streams, requests atomic.Int64
			server := w.newMachine()
			server.Handle(protocols.SyncProtocol, func(stream network.Stream) {
				defer stream.Close()
				for first := true; first || keeps; first = false {
					// Its height rises, so that there is always another request to make.
					status := protocols.SyncStatus{Base: 1, Height: min(4*requests.Load()+8, blocks)}
					out, request, err := protocols.AcceptSync(stream, w.genesis.Hash(), status)
					if err != nil {
						return
					}
					if request.Count > 0 {
						if requests.Add(1); first {
							streams.Add(1)
						}
					}
					w.serve(answer{SyncServer: out, SyncRequest: request}, func(*decided) {})
					_ = out.Flush()
				}
			})
			n := w.node()
			n.connect(server)
			n.expectSynced(2 * time.Second) // too soon for a backoff at each closed stream
			if keeps && (streams.Load() > 2 || requests.Load() < 6) {
				t.Errorf("%d requests took %d streams", requests.Load(), streams.Load())
			}
		})
	}
}

func TestStreamIsKeptForTheNextRequestAfterAWholeAnswer(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.build(2, 0)
		server, client := w.honest(), w.newMachine()
		client.connect(server)
		stream := client.open(server)
		var answer *protocols.SyncClient
		for height := range int64(2) {
			time.Sleep(2 * time.Second)
			var err error
			answer, _, err = protocols.RequestSync(stream, w.genesis.Hash(), protocols.SyncRequest{From: height + 1, Count: 1})
			check(t, err)
			_, _, err = answer.Block(height + 1)
			check(t, err)
		}
		began := time.Now()
		if _, _, err := answer.Block(3); !errors.Is(err, io.EOF) || time.Since(began) > 7*time.Second {
			t.Errorf("the idle stream ended with %v after %v", err, time.Since(began))
		}
	})
}
