package node

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	cmtconfig "github.com/cometbft/cometbft/config"

	"github.com/rowcast/rowcast/internal/home"
)

func TestNodeAndCometBFTNeverRunAtOnce(t *testing.T) {
	for backend, openState := range map[string]func(dir string) (io.Closer, error){
		"goleveldb": func(dir string) (io.Closer, error) {
			return cmtconfig.DefaultDBProvider(&cmtconfig.DBContext{ID: "state", Config: cmtconfig.DefaultConfig().SetRoot(dir)})
		},
		"pebble": func(dir string) (io.Closer, error) {
			return vfs.Default.Lock(filepath.Join(dir, "data", "state.db", "LOCK"))
		},
	} {
		t.Run(backend, func(t *testing.T) {
			if backend == "pebble" && runtime.GOOS != "linux" {
				t.Skip("its lock may not hold against the same process")
			}
			cfg, record := newChain(t), []byte(`{"height": "0", "round": 0, "step": 0}`)
			path := home.At(cfg.Home).CometState()
			must(t, os.WriteFile(path, record, 0o600))
			n, err := New(t.Context(), cfg)
			must(t, err)
			if db, err := openState(cfg.Home); err == nil {
				t.Error("CometBFT has opened its state beside the node", db.Close())
			}
			if state, err := home.ReadCometRecord(path); err != nil || !state.IsFenced() {
				t.Errorf("an open node has left CometBFT %+v, %v", state, err)
			}
			must(t, n.Close())

			db, err := openState(cfg.Home)
			must(t, err)
			defer db.Close()
			if n, err := New(t.Context(), cfg); err == nil {
				t.Fatal("the node has opened beside CometBFT", n.Close())
			} else if expectError(t, err, "CometBFT holds"); !errors.Is(err, home.ErrInUse) {
				t.Error(err)
			}
			if text, err := os.ReadFile(path); string(text) != string(record) {
				t.Errorf("a node that never signed has left %s, %v", text, err)
			}
		})
	}
}

func TestOwnHomeStartsThoughCometBFTsSignStateCannotBeReplaced(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs /proc")
	}
	// Like a mounted file, one that has no name can be read, and not even root can replace it.
	file, err := os.Create(filepath.Join(t.TempDir(), "state"))
	must(t, err)
	defer file.Close()
	_, err = file.WriteString(`{"height": "0", "round": 0, "step": 0}`)
	must(t, errors.Join(err, os.Remove(file.Name())))
	cfg := newChain(t)
	must(t, os.Symlink(fmt.Sprint("/proc/self/fd/", file.Fd()), home.At(cfg.Home).CometState()))

	var log strings.Builder
	n, err := New(t.Context(), cfg, WithLogger(slog.New(slog.NewTextHandler(&log, nil))))
	must(t, err)
	must(t, n.Close())
	if !strings.Contains(log.String(), "CometBFT must not run in this home") {
		t.Errorf("the log has no warning: %s", &log)
	}
}
