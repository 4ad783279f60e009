package jsonrpc

import (
	"bufio"
	"net"
	"net/http"
	"sync"

	"golang.org/x/net/netutil"
)

const maxExcusedConnections = 32

// Excuse answers every request with the reason why the node cannot serve yet, until
// stop frees the port. A port that it cannot bind is left for New to report.
func Excuse(cfg Config, reason error) (stop func()) {
	listener, err := net.Listen("tcp", cfg.address())
	if err != nil {
		return func() {}
	}
	server := &http.Server{
		ReadTimeout: headerTimeout, WriteTimeout: writeTimeout, MaxHeaderBytes: smallRequestBytes,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusServiceUnavailable)
			out := bufio.NewWriter(w)
			writeResponse(out, nil, nil, serverError(reason))
			_ = out.Flush() // it fails only if the client has gone
		}),
	}
	server.SetKeepAlivesEnabled(false)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(netutil.LimitListener(listener, maxExcusedConnections)) })
	return func() {
		_ = server.Close()
		serving.Wait()
	}
}
