// Package dashboard serves a live page about a node, and the JSON that feeds it.
package dashboard

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/api/uptime"
)

// Path is where the page is served.
const Path = "/ui/"

const keptPoints = 120

//go:embed page
var files embed.FS

// Node is what the page shows. Its functions are called from many goroutines.
type Node struct {
	Moniker    string
	Genesis    *chain.Genesis
	RoundState func(context.Context) (consensus.RoundState, error)
	Block      func(height int64) (*chain.Block, error)
	Received   func() int64 // bytes from peers, since the start
	CatchingUp func() bool
	Stalled    func() string
	PendingTxs func() int
	Uptime     func() uptime.View
	Validators func() *chain.ValidatorSet // at the height in progress
}

// point is an executed block, for the plots.
type point struct {
	Height   int64   `json:"height"`
	Txs      int     `json:"txs"`
	Bytes    int     `json:"bytes"`    // of its transactions
	Seconds  float64 `json:"seconds"`  // since the one before
	Received int64   `json:"received"` // from peers in that time
}

// Dashboard is one node's page.
type Dashboard struct {
	node    Node
	loading chan struct{} // one block at a time, since each may be large

	mu       sync.Mutex
	points   []point
	lastAt   time.Time
	received int64
}

// New returns a dashboard that has seen no blocks.
func New(node Node) *Dashboard {
	return &Dashboard{node: node, loading: make(chan struct{}, 1), lastAt: time.Now()}
}

// OnCommit hears of each executed block.
func (d *Dashboard) OnCommit(block *chain.Block) {
	p, now, received := point{Height: block.Header.Height, Txs: len(block.Txs)}, time.Now(), d.node.Received()
	for _, tx := range block.Txs {
		p.Bytes += len(tx)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	p.Seconds, p.Received = now.Sub(d.lastAt).Seconds(), received-d.received
	d.points = append(d.points[max(len(d.points)-keptPoints+1, 0):], p)
	d.lastAt, d.received = now, received
}

func (d *Dashboard) history() []point {
	d.mu.Lock()
	defer d.mu.Unlock()
	return append([]point{}, d.points...)
}

// Handler serves all below Path.
func (d *Dashboard) Handler() http.Handler {
	page, _ := fs.Sub(files, "page") // fails only for a malformed name
	mux := http.NewServeMux()
	mux.Handle("GET "+Path, http.StripPrefix(Path, http.FileServerFS(page)))
	mux.HandleFunc("GET "+Path+"state", func(w http.ResponseWriter, r *http.Request) {
		state, err := d.state(r.Context())
		answer(w, state, err)
	})
	mux.HandleFunc("GET "+Path+"uptime", func(w http.ResponseWriter, _ *http.Request) { answer(w, d.uptime(), nil) })
	mux.HandleFunc("GET "+Path+"block", d.serveBlock)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Even a slip in the page could then neither run nor fetch what a peer wrote.
		w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		mux.ServeHTTP(w, r)
	})
}

func (d *Dashboard) serveBlock(w http.ResponseWriter, r *http.Request) {
	height, err := strconv.ParseInt(r.FormValue("height"), 10, 64)
	if err != nil {
		http.Error(w, "the height must be a whole number", http.StatusBadRequest)
		return
	}
	select {
	case d.loading <- struct{}{}:
	case <-r.Context().Done():
		return
	}
	view, err := d.block(height)
	<-d.loading
	answer(w, view, err)
}

func answer[T any](w http.ResponseWriter, value T, err error) {
	switch {
	case errors.Is(err, datastore.ErrNotFound):
		http.Error(w, "this node does not have that block", http.StatusNotFound)
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // fails only if the client has gone
	}
}
