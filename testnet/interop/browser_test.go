package interop

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of the live page")

// browse has headless Chromium open a page of the node, which is all that it can reach.
func browse(ctx context.Context, n *node, page string, action string) (string, error) {
	browser, err := exec.LookPath(cmp.Or(os.Getenv("CHROMIUM"), "chromium"))
	require.NoError(n.t, err, "install Chromium, or name it in $CHROMIUM")
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server", "--disable-sync",
		"--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--user-data-dir=" + n.t.TempDir(), "--window-size=1400,900", "--virtual-time-budget=1000", action,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it does not start as root otherwise
	}
	return try(ctx, nil, browser, append(args, n.url()+page)...)
}

// awaitPage waits until the page, as its scripts leave it, matches every pattern.
func awaitPage(n *node, page string, patterns ...string) (dom string) {
	n.t.Helper()
	n.await("the page "+page, func(ctx context.Context) (err error) {
		dom, err = browse(ctx, n, page, "--dump-dom")
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(dom) {
				return errors.Join(err, fmt.Errorf("no %s in %s", pattern, dom))
			}
		}
		return nil
	})
	if *screenshots != "" {
		name := regexp.MustCompile(`\W`).ReplaceAllString(page, "_") + ".png"
		_, err := browse(bounded(n.t), n, page, "--screenshot="+filepath.Join(*screenshots, name))
		require.NoError(n.t, err)
	}
	return dom
}

func TestLivePageShowsANetworkAndKeepsTextAsText(t *testing.T) {
	const markup = `<img src=x onerror=document.body.remove()>`
	a, b := newNode(t), newNode(t)
	genesis := newGenesis(a, b)
	genesis.Validators[1].Name = markup
	join(t, genesis, a, b)
	for _, n := range []*node{a, b} {
		file := filepath.Join(n.home, "config", "genesis.json")
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(file, []byte(strings.Replace(string(text), "{", `{"blobs": true,`, 1)), 0o600))
		n.env = append(n.env, "ROWCAST_MONIKER="+markup)
	}
	startAll(a, b)

	escaped := regexp.QuoteMeta(html.EscapeString(markup))
	height := a.commit("k=" + markup)
	dom := awaitPage(b, fmt.Sprint("/ui/#", height),
		`id="health"[^>]*>live<`, `id="height">\d+<`, `id="moniker">`+escaped,
		`id="validators">.*`+escaped, `● block`, `id="peers">.*title="12D3KooW`,
		`id="txs">.*k=`+escaped, `id="rows".*<rect`, `id="time".*points="[\d.,]+ [\d.,]+`)
	require.NotContains(t, dom, "<img src=\"x\"")

	file := filepath.Join(t.TempDir(), "blob")
	require.NoError(t, os.WriteFile(file, make([]byte, 100_000), 0o600))
	put := run(t, nil, rowcast(t), "blob", "put", file, "--namespace", "<b>photos", "--rpc", a.rpcAddr)
	awaitPage(b, "/ui/#"+regexp.MustCompile(`height (\d+)`).FindStringSubmatch(put)[1], `id="namespaces">.*&lt;b&gt;photos.*100 kB`)
	awaitPage(b, "/ui/#999999", "does not have that block")
}
