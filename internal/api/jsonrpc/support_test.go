package jsonrpc

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
)

func need(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, got, part string) {
	t.Helper()
	if !strings.Contains(got, part) {
		t.Errorf("got %q, want %q in it", got, part)
	}
}

// announcer is a feed that all sockets share. Each text goes to one of them.
type announcer chan string

func (announcer) Evicted() <-chan struct{} { return nil }
func (announcer) Close()                   {}

func (a announcer) Run(ctx context.Context, out *Sender) error {
	for {
		select {
		case text := <-a:
			if err := out.Send([]byte("1"), Quote(text), func() bool { return true }); err != nil {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func testService() Service {
	news := make(announcer)
	return Service{NewFeed: func() Feed { return news }, Routes: map[string]Route{
		"health": NewRoute(func(context.Context, *NoParams) (Result, error) { return Encoded("{}"), nil }),
		"broken": NewRoute(func(context.Context, *NoParams) (Result, error) { panic("broken") }),
	}}
}

func newServer(t *testing.T, cfg Config, logger *slog.Logger) *Server {
	cfg.Listen = "127.0.0.1:0"
	listener, err := Listen(cfg)
	if err != nil {
		t.Fatal(err)
	}
	s, err := New(listener, cfg, testService(), logger)
	need(t, err)
	return s
}

// run serves until the test ends.
func run(t *testing.T, s *Server) *Server {
	ctx, done := t.Context(), make(chan error)
	go func() { done <- s.Run(ctx) }()
	t.Cleanup(func() { need(t, <-done) })
	return s
}

func serve(t *testing.T) *Server { return run(t, newServer(t, DefaultConfig(), nil)) }

type answer struct {
	status int
	header http.Header
	body   string
}

func ask(t *testing.T, s *Server, method, path, body string, header http.Header) answer {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, "http://"+s.Addr()+path, strings.NewReader(body))
	need(t, err)
	req.Header = header
	resp, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(req)
	need(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	need(t, err)
	return answer{resp.StatusCode, resp.Header, string(text)}
}
