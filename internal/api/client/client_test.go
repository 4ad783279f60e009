package client_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/internal/api/client"
)

// The tests of package rpc run this client against a real server.

func serve(t *testing.T, body string) (hostPort string) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func newClient(t *testing.T, addr string) *client.Client {
	t.Helper()
	c, err := client.New(addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestAddressesInEveryUsualForm(t *testing.T) {
	addr := serve(t, `{"result":{"n_peers":"3"}}`)
	for _, form := range []string{addr, "tcp://" + addr, "http://" + addr + "/"} {
		if info, err := newClient(t, form).NetInfo(t.Context()); err != nil || info.NPeers != 3 {
			t.Errorf("%s: got %v, %v", form, info, err)
		}
	}
	for _, bad := range []string{"", "unix:///rpc.sock", "127.0.0.1:port", "/ip4/127.0.0.1/tcp/1"} {
		if _, err := client.New(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestAnAnswerThatIsNotANodesIsAnError(t *testing.T) {
	for _, body := range []string{"", "<html>", `{"ok":true}`, `{"result":null}`, `{"result":[]}`, `[]`, `[{"id":0}]`, `[{"id":5,"result":{}}]`} {
		addr := serve(t, body)
		c := newClient(t, addr)
		_, single := c.BroadcastTxSync(t.Context(), []byte("a=1"))
		_, batch := c.BroadcastBatch(t.Context(), [][]byte{[]byte("a=1")})
		for _, err := range []error{single, batch} {
			if err == nil || !strings.Contains(err.Error(), addr) {
				t.Errorf("answer %q: got error %v, want one that names the address", body, err)
			}
		}
	}
}
