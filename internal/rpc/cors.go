package rpc

import (
	"net/http"
	"slices"
	"strings"
)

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
