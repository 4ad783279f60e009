package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

func TestVerifyAndStartSayWhatIsWrongWithAHome(t *testing.T) {
	t.Parallel()
	n := proctest.Network(t, 1)[0]
	dir := home.At(n.Home)
	verify := func() *proctest.Process { return proctest.Start(t, nil, "verify", "--home", n.Home) }
	passes := func(pattern string) {
		t.Helper()
		p := verify()
		if p.Succeed(); !regexp.MustCompile(pattern).MatchString(p.Output()) {
			t.Fatalf("want %q", pattern)
		}
	}
	bothFail := func(pattern string) {
		t.Helper()
		verify().Fail(pattern)
		n.Start()
		n.Fail(pattern)
	}
	passes(`store +ok: no blocks\n.*\nsign state +ok: nothing signed\n$`)
	fresh, err := os.ReadFile(dir.SignState())
	must(t, err)

	n.Start()
	n.AwaitHeight(0)
	tx := append([]byte("k="), bytes.Repeat([]byte("needle"), 1000)...)
	result, err := n.RPC.BroadcastTxCommit(t.Context(), tx)
	must(t, err)
	verify().Fail("in use by another node")
	n.Stop(syscall.SIGTERM)
	passes(`store +ok: blocks 1 to \d+, 1 transactions.*\n.*\nsign state +ok: last signed at height \d+\n$`)

	must(t, os.Rename(dir.SignState(), dir.SignState()+".kept"))
	bothFail("could sign twice; run `rowcast allow-signing --home ")
	must(t, os.WriteFile(dir.SignState(), fresh, 0o600))
	passes("warning: .* it is an old copy")
	must(t, os.Rename(dir.SignState()+".kept", dir.SignState()))

	blobs, err := filepath.Glob(filepath.Join(dir.Store(), "*.blob"))
	must(t, err)
	for _, path := range blobs {
		content, err := os.ReadFile(path)
		must(t, err)
		must(t, os.WriteFile(path, bytes.ReplaceAll(content, []byte("needle"), []byte("noodle")), 0o600))
	}
	verify().Fail(fmt.Sprintf(`height %d is bad: .*is damaged.*move it away`, result.Height))

	markers, err := filepath.Glob(filepath.Join(dir.Store(), "marker.manifest.*"))
	must(t, err)
	must(t, os.Remove(markers[0]))
	bothFail("is damaged.*move it away to sync from peers; keep .*sign_state")
}
