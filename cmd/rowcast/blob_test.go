package main

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/testkit/proctest"
)

func randomFile(t *testing.T, size int) (path string, content []byte) {
	path, content = filepath.Join(t.TempDir(), "file"), make([]byte, size)
	rand.Read(content)
	must(t, os.WriteFile(path, content, 0o600))
	return path, content
}

func firstMatch(t *testing.T, pattern, text string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("no %q in %q", pattern, text)
	}
	return match[1]
}

// lyingRPC passes calls on to a node, and changes the bytes of one field of its answers.
func lyingRPC(t *testing.T, honest, field string, change func([]byte) []byte) string {
	value := regexp.MustCompile(`("` + field + `": ?")([^"]+)`)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		resp, err := http.Post("http://"+honest, "application/json", r.Body)
		if err != nil {
			t.Error(err)
			return
		}
		defer resp.Body.Close()
		answer, _ := io.ReadAll(resp.Body)
		_, _ = w.Write(value.ReplaceAllFunc(answer, func(found []byte) []byte {
			parts := value.FindSubmatch(found)
			raw, _ := base64.StdEncoding.AppendDecode(nil, parts[2])
			return base64.StdEncoding.AppendEncode(bytes.Clone(parts[1]), change(raw))
		}))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestFileGoesInAtOneNodeAndComesOutProvedAtAnother(t *testing.T) {
	t.Parallel()
	nodes := proctest.Network(t, 2)
	for _, n := range nodes {
		n.Start()
	}
	nodes[0].AwaitHeight(1)
	rowcast := func(args ...string) *proctest.Process { return proctest.Start(t, nil, args...) }
	file, content := randomFile(t, 1_500_000)
	put := rowcast("blob", "put", file, "--namespace", "photos", "--rpc", nodes[0].RPCAddr())
	put.Succeed()
	height := firstMatch(t, `height (\d+)`, put.Output())
	number, _ := strconv.ParseInt(height, 10, 64)
	nodes[1].AwaitHeight(number)

	// The light node supplies the hash, so the second node is trusted with nothing.
	lightHome := t.TempDir()
	light := rowcast("light", "--home", lightHome, "--genesis", home.At(nodes[0].Home).Genesis(), "--bootstrap", nodes[0].Addr())
	light.AwaitOutput("height="+height+" .*\n", 1)
	light.Stop(syscall.SIGTERM)
	hash := firstMatch(t, "height="+height+` verdict=available confidence=99\.9\d*% samples=32/32 peers=\d square=64 hash=(\w+)`, light.Output())

	copied := filepath.Join(t.TempDir(), "copy")
	get := func(rpc string, args ...string) *proctest.Process {
		return rowcast(append([]string{"blob", "get", "--height", height, "--namespace", "photos", "--output", copied, "--rpc", rpc}, args...)...)
	}
	honest := nodes[1].RPCAddr()
	flip := func(b []byte) []byte { b[len(b)/2] ^= 1; return b }
	get(lyingRPC(t, honest, "proof", flip)).Fail("does not verify")
	get(lyingRPC(t, honest, "proof", func(b []byte) []byte { return b[:len(b)/2] })).Fail("does not verify")
	get(lyingRPC(t, honest, "signature", flip)).Fail("does not verify")
	get(honest, "--trusted-hash", hash[1:]+"1").Fail("not the trusted")
	get(honest, "--namespace", "videos").Fail("has no blob .* as the node has proved")
	if home.Exists(copied) {
		t.Fatal("something was written without a proof")
	}
	get(honest, "--trusted-hash", hash).Succeed()
	if got, err := os.ReadFile(copied); err != nil || !bytes.Equal(got, content) {
		t.Fatalf("got %d other bytes: %v", len(got), err)
	}

	resumed := rowcast("light", "--home", lightHome, "--bootstrap", nodes[1].Addr())
	resumed.AwaitOutput("verdict=available", 1)
	if first, _ := strconv.ParseInt(firstMatch(t, `height=(\d+) verdict`, resumed.Output()), 10, 64); first <= number {
		t.Errorf("the light node went back to height %d", first)
	}

	// The limit that is named is exact.
	file, _ = randomFile(t, 3<<20)
	refused := rowcast("blob", "put", file, "--namespace", "photos", "--rpc", honest)
	refused.Fail("too large.*mempool.max_tx_bytes")
	limit, _ := strconv.ParseInt(firstMatch(t, `may have (\d+) bytes`, refused.Output()), 10, 64)
	must(t, os.Truncate(file, limit+1))
	rowcast("blob", "put", file, "--namespace", "photos", "--rpc", honest).Fail("too large")
	must(t, os.Truncate(file, limit))
	rowcast("blob", "put", file, "--namespace", "photos", "--rpc", honest).Succeed()
}
