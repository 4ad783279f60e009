package jsonrpc

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"testing"

	"github.com/coder/websocket"
)

func serveOrigins(t *testing.T, origins ...string) *Server {
	cfg := DefaultConfig()
	cfg.CORSOrigins = origins
	return run(t, newServer(t, cfg, nil))
}

// dialFrom opens a WebSocket and closes it, or gives the refusal with its body.
func dialFrom(t *testing.T, s *Server, origin string) error {
	options := &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}}
	conn, resp, err := websocket.Dial(t.Context(), "ws://"+s.Addr()+WebSocketPath, options) //nolint:bodyclose // Dial owns the body
	if err == nil {
		return conn.CloseNow()
	}
	if resp == nil {
		t.Fatal(err)
	}
	body, readErr := io.ReadAll(resp.Body)
	need(t, readErr)
	return fmt.Errorf("%w: %s", err, body)
}

func TestOnlyConfiguredWebPagesAreLetIn(t *testing.T) {
	closed, open := serve(t), serveOrigins(t, "https://a.example", "https://*.b.example")
	for _, c := range []struct {
		s      *Server
		origin string
		want   bool
	}{
		{closed, "https://a.example", false},
		{open, "https://a.example", true},
		{open, "https://x.b.example", true},
		{open, "https://a.example.org", false},
		{open, "https://xb.example", false},
		{open, "null", false},
	} {
		for _, method := range []string{http.MethodGet, http.MethodOptions} {
			a := ask(t, c.s, method, "/health", "", http.Header{"Origin": {c.origin}})
			if got := a.status < 300 && a.header.Get("Access-Control-Allow-Origin") != ""; got != c.want {
				t.Errorf("%s from %s: let in is %t, want %t", method, c.origin, got, c.want)
			}
		}
		if err := dialFrom(t, c.s, c.origin); (err == nil) != c.want {
			t.Errorf("a WebSocket from %s gave error %v", c.origin, err)
		}
	}
	need(t, dialFrom(t, closed, "http://"+closed.Addr()))
}

// lines is a log that a test can wait on.
type lines chan string

func (l lines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func TestAWebSocketBehindAProxyIsToldOfTheSettingAndSoIsTheLog(t *testing.T) {
	for origin, advice := range map[string]string{"https://rpc.example": "https://rpc.example", "null": "*"} {
		log := make(lines, 10)
		s := run(t, newServer(t, DefaultConfig(), slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn}))))
		for range 2 {
			refusal := fmt.Sprint(dialFrom(t, s, origin))
			wantText(t, refusal, "403")
			wantText(t, refusal, fmt.Sprintf("add %q to rpc.cors_origins", advice))
		}
		if len(log) != 1 {
			t.Fatalf("two refusals left %d lines in the log, want one", len(log))
		}
		wantText(t, <-log, "rpc.cors_origins")
		need(t, dialFrom(t, serveOrigins(t, advice), origin))
	}
}
