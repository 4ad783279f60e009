package jsonrpc

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
)

// pipes is a listener whose connections have no buffers, and keep virtual time.
type pipes struct {
	net.Listener // for its address
	conns        chan net.Conn
	open         context.Context
	close        context.CancelFunc
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case c := <-p.conns:
		return c, nil
	case <-p.open.Done():
		return nil, net.ErrClosed
	}
}

func (p *pipes) Close() error {
	p.close()
	return nil
}

func (p *pipes) dial(context.Context, string, string) (net.Conn, error) {
	ours, theirs := net.Pipe()
	p.conns <- theirs
	return ours, nil
}

func (p *pipes) client() *http.Client {
	return &http.Client{Transport: &http.Transport{DialContext: p.dial, DisableKeepAlives: true}}
}

func serveOnPipes(t *testing.T) (*Server, *pipes) {
	s := newServer(t, DefaultConfig(), nil)
	need(t, s.listener.Close())
	p := &pipes{Listener: s.listener, conns: make(chan net.Conn)}
	p.open, p.close = context.WithCancel(context.Background())
	s.listener = p
	run(t, s)
	return s, p
}

func (p *pipes) socket(t *testing.T) *websocket.Conn {
	ws, _, err := websocket.Dial(t.Context(), "ws://node/websocket", &websocket.DialOptions{HTTPClient: p.client()}) //nolint:bodyclose // Dial owns the body
	need(t, err)
	t.Cleanup(func() { _ = ws.CloseNow() })
	return ws
}

func TestAPausedSubscriberHasThirtySecondsWhoeverPings(t *testing.T) {
	for name, c := range map[string]struct {
		quiet, paused time.Duration // before the event, and after it
		pings, kept   bool
	}{
		"the client pings": {paused: writeTimeout - time.Second, pings: true, kept: true},
		"the node pings":   {quiet: pingInterval + time.Second, paused: writeTimeout - 2*time.Second, kept: true},
		"too long":         {paused: writeTimeout + time.Second, pings: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, p := serveOnPipes(t)
			ws := p.socket(t)
			need(t, ws.Write(t.Context(), websocket.MessageText, []byte(healthCall)))
			_, _, err := ws.Read(t.Context())
			need(t, err)
			time.Sleep(c.quiet)
			s.service.NewFeed().(announcer) <- "news"
			synctest.Wait()
			pong := make(chan error, 1)
			if c.pings {
				go func() { pong <- ws.Ping(t.Context()) }()
			}
			time.Sleep(c.paused)
			if _, _, err = ws.Read(t.Context()); (err == nil) != c.kept {
				t.Fatalf("%s: reading after the pause gave error %v", name, err)
			}
			if c.pings && c.kept {
				ws.CloseRead(t.Context())
				need(t, <-pong)
			}
		})
	}
}

const healthCall = `{"id":1,"method":"health"}`

func (p *pipes) post(t *testing.T, size int) (status int, body string) {
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://node/", strings.NewReader(healthCall+strings.Repeat(" ", size)))
	need(t, err)
	resp, err := p.client().Do(req)
	need(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	need(t, err)
	return resp.StatusCode, string(text)
}

func TestUnfinishedRequestsShareOneBudgetAndMakeWay(t *testing.T) {
	const clients, size = 30, 5<<20 - 1000
	filler := []byte(strings.Repeat("a", size))
	const length = "Host: node\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 5242880\r\n\r\n"
	for name, opening := range map[string]string{
		"body": "POST / HTTP/1.1\r\n" + length, "form": "POST /health HTTP/1.1\r\n" + length,
		"URL": "GET /health?", "header": "GET /health HTTP/1.1\r\nA: ", "WebSocket message": "",
	} {
		synctest.Test(t, func(t *testing.T) {
			_, p := serveOnPipes(t)
			var taken atomic.Int64
			for range clients {
				var w io.Writer
				if opening == "" {
					ws := p.socket(t)
					w, _ = ws.Writer(t.Context(), websocket.MessageText)
				} else {
					w, _ = p.dial(t.Context(), "", "")
				}
				go func() {
					_, _ = io.WriteString(w, opening)
					if _, err := w.Write(filler); err == nil {
						taken.Add(1)
					}
				}()
			}
			synctest.Wait()
			if n := taken.Load(); n == 0 || n > requestsInFlight {
				t.Errorf("%s: the server took in %d at once, want 1 to %d", name, n, requestsInFlight)
			}
			start := time.Now()
			for _, size := range []int{0, 1 << 20} {
				if status, body := p.post(t, size); status != http.StatusOK || time.Since(start) > 0 {
					t.Errorf("%s: a request of %d bytes got %s after %v", name, size, body, time.Since(start))
				}
			}
			time.Sleep(turnTimeout - time.Second)
			if status, body := p.post(t, size); status != http.StatusOK {
				t.Errorf("%s: a large request that does not stall got %s", name, body)
			}
		})
	}
}

func TestARequestThatFindsNoRoomIsToldSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := serveOnPipes(t)
		all, large := claim{budget: s.requests, size: s.requests.total}, strings.Repeat("a", 2*smallRequestBytes)
		s.requests.used = all.size
		answerTo := func(request string) string {
			conn, _ := p.dial(t.Context(), "", "")
			defer conn.Close()
			go io.WriteString(conn, request) //nolint:errcheck // the answer tells
			text := make([]byte, 1000)
			n, _ := conn.Read(text)
			return string(text[:n])
		}
		ws := p.socket(t)
		go ws.Write(t.Context(), websocket.MessageText, []byte(large)) //nolint:errcheck // the answer tells
		_, _, closed := ws.Read(t.Context())
		const busy = "the node is busy: its 120 MiB for large requests are in use"
		for got, want := range map[string]string{
			fmt.Sprint(p.post(t, len(large))):                                    busy,
			answerTo("GET /health?" + large + " HTTP/1.1\r\nHost: node\r\n\r\n"): busy,
			fmt.Sprint(closed): busy,
		} {
			if !strings.Contains(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		all.release()
		if got := answerTo("GET /health HTTP/1.1\r\n" + strings.Repeat("a:\r\n", 2*maxFields)); !strings.Contains(got, "at most 5000 headers") {
			t.Errorf("too many headers got %q", got)
		}
		synctest.Wait()
		if s.requests.used != 0 {
			t.Errorf("%d bytes are still claimed", s.requests.used)
		}
	})
}

func TestAModestRequestOfUnknownLengthNeedsNoRoomForTheLargest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := serveOnPipes(t)
		others, padding := claim{budget: s.requests}, strings.Repeat(" ", 2*smallRequestBytes)
		need(t, others.take(t.Context(), s.requests.total*3/4))
		more := claim{budget: s.requests}
		need(t, more.take(t.Context(), s.requests.total/8))
		ws := p.socket(t)
		go ws.Write(t.Context(), websocket.MessageText, []byte(healthCall+padding)) //nolint:errcheck // the answer tells
		_, _, err := ws.Read(t.Context())
		need(t, err)
	})
}

func TestAnAnswerLargerThanTheBudgetLeavesRoomForOthers(t *testing.T) {
	b := newBudget("answers", 100)
	if huge, small := (claim{budget: b}), (claim{budget: b}); huge.try(1000) != nil || small.try(10) != nil {
		t.Error("one has to wait")
	}
}
