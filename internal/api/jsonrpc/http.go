package jsonrpc

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	urlID           = "-1" // in the answer to a call made by URL, which has no id
	bufferBytes     = 32 << 10
	maxDiscardBytes = 256 << 20 // of a body beyond the limit
)

// transport carries calls over HTTP: JSON-RPC at the root, and each route at
// its own path with its parameters in the URL or a form.
type transport struct {
	*Server
	buffers sync.Pool // of *bufio.Writer
}

func (s *Server) handler() (http.Handler, error) {
	t := &transport{Server: s}
	t.buffers.New = func() any { return bufio.NewWriterSize(nil, bufferBytes) }

	mux := http.NewServeMux()
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		mux.HandleFunc(method+" /{$}", t.serveRoot)
		mux.HandleFunc(method+" /{route}", t.serveURL)
	}
	mux.HandleFunc("GET "+WebSocketPath, t.serveWebSocket)
	if len(s.service.Handlers) == 0 {
		return s.withCORS(mux), nil
	}

	// In one mux their patterns would conflict with that of the routes.
	outer := http.NewServeMux()
	outer.Handle("/", mux)
	for at, handler := range s.service.Handlers {
		name := strings.TrimSuffix(at, "/")
		if _, taken := s.service.Routes[strings.TrimPrefix(name, "/")]; taken || name == WebSocketPath {
			return nil, fmt.Errorf("cannot serve a handler at %q: the RPC uses that path", at)
		}
		if handler == nil || name == "/" || !strings.HasPrefix(name, "/") || path.Clean(name) != name || strings.ContainsAny(name, "{} \t") {
			return nil, fmt.Errorf("cannot serve a handler at %q: want a handler and a plain path such as /metrics or /ui/", at)
		}
		outer.Handle(at, handler)
	}
	return s.withCORS(outer), nil
}

func (t *transport) serveRoot(w http.ResponseWriter, r *http.Request) {
	in := t.bodyIntake(w, r)
	defer in.room.release()
	body, err := in.readAll(r.ContentLength == in.most)
	if err != nil {
		t.refuseBody(w, r, in, nil, err)
		return
	}
	if len(body) == 0 {
		t.listRoutes(w)
		return
	}
	m, failure := parseMessage(body)
	switch {
	case failure == nil:
		t.send(w, http.StatusOK, func(out *bufio.Writer) { t.answer(r.Context(), m, out) })
	case failure.Code == codeParse:
		t.refuse(w, http.StatusInternalServerError, nil, failure)
	default:
		t.refuse(w, http.StatusBadRequest, nil, failure)
	}
}

func (t *transport) serveURL(w http.ResponseWriter, r *http.Request) {
	id := []byte(urlID)
	if strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), "multipart/") {
		t.refuse(w, http.StatusBadRequest, id, invalidRequest(errors.New("a multipart form is not read: post it as application/x-www-form-urlencoded")))
		return
	}
	in := t.bodyIntake(w, r)
	in.fields = true
	defer in.room.release()
	// The copy lets go of the form on return, and leaves r.Body to be drained.
	limited := *r
	limited.Body = http.MaxBytesReader(w, io.NopCloser(in), t.cfg.MaxBodyBytes) // ParseForm has a limit of its own for any other reader
	if err := limited.ParseForm(); err != nil {
		t.refuseBody(w, r, in, id, err)
		return
	}
	in.arrived()
	res, failure := t.call(r.Context(), r.PathValue("route"), urlArguments(limited.Form))
	defer release(res)
	switch {
	case failure == nil:
		t.send(w, http.StatusOK, func(out *bufio.Writer) { writeResponse(out, id, res, nil) })
	case failure.Code == codeNoMethod:
		t.refuse(w, http.StatusNotFound, id, failure)
	default:
		t.refuse(w, http.StatusInternalServerError, id, failure)
	}
}

func (t *transport) bodyIntake(w http.ResponseWriter, r *http.Request) *intake {
	most := t.cfg.MaxBodyBytes
	if r.ContentLength >= 0 {
		most = min(most, r.ContentLength)
	}
	return t.newIntake(r.Context(), connOf(r), http.MaxBytesReader(w, r.Body, t.cfg.MaxBodyBytes), most)
}

func (t *transport) refuseBody(w http.ResponseWriter, r *http.Request, in *intake, id []byte, err error) {
	in.room.release()
	// Many clients read nothing until they have sent everything, and would
	// see a broken pipe in place of the reason.
	_, _ = io.CopyN(io.Discard, r.Body, maxDiscardBytes)
	switch tooLarge, ok := errors.AsType[*http.MaxBytesError](err); {
	case ok:
		t.refuse(w, http.StatusBadRequest, id, invalidRequest(fmt.Errorf("request body too large: the limit is %d bytes", tooLarge.Limit)))
	case errors.Is(err, errBusy):
		t.refuse(w, http.StatusServiceUnavailable, id, serverError(err))
	default:
		t.refuse(w, http.StatusBadRequest, id, invalidRequest(fmt.Errorf("cannot read the request: %w", err)))
	}
}

func (t *transport) listRoutes(w http.ResponseWriter) {
	var list strings.Builder
	list.WriteString(t.service.Name + ". Call a route by its URL, or POST JSON-RPC 2.0 to /.\n\n")
	for _, name := range slices.Sorted(maps.Keys(t.service.Routes)) {
		list.WriteString("/" + name)
		if params := t.service.Routes[name].params; len(params) > 0 {
			list.WriteString("?" + strings.Join(params, "=_&") + "=_")
		}
		list.WriteByte('\n')
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, list.String()) // it fails only if the client has gone
}

func (t *transport) refuse(w http.ResponseWriter, status int, id []byte, failure *Error) {
	t.send(w, status, func(out *bufio.Writer) { writeResponse(out, id, nil, failure) })
}

// send streams a response, so that neither a batch nor a block is ever whole in
// memory as JSON.
func (t *transport) send(w http.ResponseWriter, status int, write func(*bufio.Writer)) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)

	out := t.buffers.Get().(*bufio.Writer)
	out.Reset(patientWriter{w})
	write(out)
	if err := out.Flush(); err != nil {
		t.log.Debug("an RPC client did not take its response", "err", err)
	}
	out.Reset(nil)
	t.buffers.Put(out)
}

// patientWriter gives each write its own deadline, so only a client that stops
// reading runs out of time, however long the call took.
type patientWriter struct{ w http.ResponseWriter }

func (p patientWriter) Write(b []byte) (int, error) {
	if err := http.NewResponseController(p.w).SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	return p.w.Write(b)
}
