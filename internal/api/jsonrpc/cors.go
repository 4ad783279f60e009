package jsonrpc

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
)

func validOrigin(pattern string) bool {
	_, host, _ := strings.Cut(pattern, "://")
	return pattern == "*" || host != "" && !strings.Contains(host, "/") && strings.Count(pattern, "*") <= 1
}

// admitOrigin keeps other sites' pages from opening a WebSocket, which browsers
// would let them do. A proxy that rewrites Host makes our own page look like one.
func (s *Server) admitOrigin(w http.ResponseWriter, r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if _, host, _ := strings.Cut(origin, "://"); origin == "" || strings.EqualFold(host, r.Host) || s.cfg.allowsOrigin(origin) {
		return true
	}
	pattern := origin
	if !validOrigin(origin) {
		pattern = "*"
	}
	reason := fmt.Sprintf("Origin %.100q is not Host %.100q: to let it in, add %.100q to rpc.cors_origins (cors_allowed_origins in a CometBFT home), or have the proxy pass Host on unchanged",
		origin, r.Host, pattern)
	s.originWarnings.Do(func() { s.log.Warn("refused a WebSocket", "reason", reason) })
	http.Error(w, reason, http.StatusForbidden)
	return false
}

func (c Config) allowsOrigin(origin string) bool {
	origin = strings.ToLower(origin)
	return origin != "" && slices.ContainsFunc(c.CORSOrigins, func(pattern string) bool {
		before, after, wild := strings.Cut(strings.ToLower(pattern), "*")
		rest, ok := strings.CutPrefix(origin, before)
		return ok && (rest == "" && !wild || wild && strings.HasSuffix(rest, after))
	})
}

// withCORS lets the configured web pages read responses.
func (s *Server) withCORS(next http.Handler) http.Handler {
	if len(s.cfg.CORSOrigins) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h, origin := w.Header(), r.Header.Get("Origin")
		h.Add("Vary", "Origin")
		if !s.cfg.allowsOrigin(origin) {
			next.ServeHTTP(w, r)
			return
		}
		h.Set("Access-Control-Allow-Origin", origin)
		if r.Method != http.MethodOptions {
			next.ServeHTTP(w, r)
			return
		}
		h.Set("Access-Control-Allow-Methods", "GET, HEAD, POST")
		h.Set("Access-Control-Allow-Headers", "Accept, Content-Type, X-Requested-With, X-Server-Time")
		h.Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
	})
}
