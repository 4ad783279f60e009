package metrics

import (
	"net/http"
	"runtime/pprof"
	"strconv"
	"time"
)

// ProfilePath is where `go tool pprof` looks.
const ProfilePath = "/debug/pprof/"

const defaultSeconds, maxSeconds = 30, 300

// Profiles serves the runtime's profiles below ProfilePath. Importing
// net/http/pprof instead would open them on an embedder's default mux.
func Profiles() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc(ProfilePath+"profile", cpuProfile)
	mux.HandleFunc(ProfilePath+"{name...}", func(w http.ResponseWriter, r *http.Request) {
		profile := pprof.Lookup(r.PathValue("name"))
		if profile == nil {
			http.Error(w, "want one of profile, heap, allocs, goroutine, block or mutex", http.StatusNotFound)
			return
		}
		debug, _ := strconv.Atoi(r.FormValue("debug"))
		_ = profile.WriteTo(w, debug) // fails only if the client has gone
	})
	return mux
}

func cpuProfile(w http.ResponseWriter, r *http.Request) {
	seconds, err := strconv.Atoi(r.FormValue("seconds"))
	if err != nil {
		seconds = defaultSeconds
	}
	span := time.Duration(min(max(seconds, 1), maxSeconds)) * time.Second
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(span + time.Minute)) // else the server's own applies
	if err := pprof.StartCPUProfile(w); err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	defer pprof.StopCPUProfile()
	select {
	case <-time.After(span):
	case <-r.Context().Done():
	}
}
