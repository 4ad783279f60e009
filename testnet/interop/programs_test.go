package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// A program gives the path of its executable, which it builds on first use.
type program func(*testing.T) string

var rowcast, privValServer, abciCLI, e2eApp, sdkchain, upgradedSDKChain, sdk54, sdk55 program

func TestMain(m *testing.M) {
	bin, err := os.MkdirTemp("", "interop")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(bin)
	rowcast = build(filepath.Join(bin, "rowcast"), "../..", "./cmd/rowcast")
	privValServer = build(filepath.Join(bin, "priv_val_server"), ".", "github.com/cometbft/cometbft/cmd/priv_val_server")
	abciCLI = build(filepath.Join(bin, "abci-cli"), ".", "github.com/cometbft/cometbft/abci/cmd/abci-cli")
	e2eApp = build(filepath.Join(bin, "e2e-app"), ".", "github.com/cometbft/cometbft/test/e2e/node")
	sdkchain = build(filepath.Join(bin, "sdkchain"), ".", "./sdkchain")
	// A program's name begins those of its variables.
	upgradedSDKChain = build(filepath.Join(bin, planName, "sdkchain"), ".", "./sdkchain", "-ldflags=-s -X main.knownPlan="+planName)
	sdk54 = build(filepath.Join(bin, "v054", "newsdk"), "newsdk", ".")
	sdk55 = build(filepath.Join(bin, "v055", "newsdk"), "newsdk", ".", "-modfile=v055.mod", "-tags=v055")
	m.Run()
}

func build(path, module, pkg string, flags ...string) program {
	once := sync.OnceValues(func() ([]byte, error) {
		// Debug information would be most of the linker's time.
		return exec.Command("go", slices.Concat([]string{"build", "-C", module, "-ldflags=-s", "-o", path}, flags, []string{pkg})...).CombinedOutput()
	})
	return func(t *testing.T) string {
		t.Helper()
		output, err := once()
		require.NoError(t, err, "build %s:\n%s", pkg, output)
		return path
	}
}
