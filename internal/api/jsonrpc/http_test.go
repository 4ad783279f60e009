package jsonrpc

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

type reply struct {
	Result json.RawMessage
	Error  Error
}

func TestIDsComeBackAsTheyWereSent(t *testing.T) {
	s := serve(t)
	for _, id := range []string{`0`, `-5`, `1.50`, `1e3`, `123456789012345678901234567890`, `""`, `"7"`, `"a\"\\"`, `"\u00e9é"`} {
		got := ask(t, s, http.MethodPost, "/", "\uFEFF"+`{"method":"health","id":`+id+"}\r\n", nil).body
		if want := `{"jsonrpc":"2.0","id":` + id + `,"result":{}}`; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAPanicCostsOneCall(t *testing.T) {
	got := ask(t, serve(t), http.MethodPost, "/", `[{"id":1,"method":"broken"},`+healthCall+`]`, nil)
	var replies [2]reply
	need(t, json.Unmarshal([]byte(got.body), &replies))
	wantText(t, replies[0].Error.Data, "panicked")
	if next := string(replies[1].Result); next != "{}" {
		t.Errorf("the result of the next call is %s, want {}", next)
	}
}

func TestAMultipartFormIsRefusedAndNotIgnored(t *testing.T) {
	got := ask(t, serve(t), http.MethodPost, "/health", "--x--", http.Header{"Content-Type": {"multipart/form-data; boundary=x"}})
	var r reply
	need(t, json.Unmarshal([]byte(got.body), &r))
	wantText(t, r.Error.Data, "application/x-www-form-urlencoded")
}

func awaitByte(conn net.Conn, wait time.Duration) error {
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return err
	}
	_, err := conn.Read(make([]byte, 1))
	return err
}

func TestConnectionsBeyondTheLimitWaitTheirTurn(t *testing.T) {
	const patience = 30 * time.Second
	cfg := DefaultConfig()
	cfg.MaxConnections = 1
	s := run(t, newServer(t, cfg, nil))
	dial := func() net.Conn {
		conn, err := net.Dial("tcp", s.Addr())
		need(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, "GET /health HTTP/1.1\r\nHost: node\r\n\r\n")
		need(t, err)
		return conn
	}
	first := dial()
	need(t, awaitByte(first, patience))
	second := dial()
	if err := awaitByte(second, 50*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the second connection did not wait: %v", err)
	}
	need(t, first.Close())
	need(t, awaitByte(second, patience))
}
