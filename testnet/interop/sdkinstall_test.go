package interop

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const userProgram = `package main

import (
	rowcast "github.com/rowcast/rowcast/sdk"
	"github.com/spf13/cobra"
)

func main() {
	root := new(cobra.Command)
	rowcast.AddCommands(root, "", nil, nil, nil)
	root.Execute()
}
`

// It takes the module from the last commit, and the root module from the one that sdk/go.mod names.
func TestSDKModuleInstallsFromGitWithoutReplaceLines(t *testing.T) {
	t.Parallel()
	const module = "github.com/rowcast/rowcast"
	pinned := run(t, nil, "go", "list", "-C", "../../sdk", "-m", "-f", "{{.Version}}", module)
	_, err := try(bounded(t), nil, "git", "merge-base", "--is-ancestor", pinned[strings.LastIndex(pinned, "-")+1:], "HEAD")
	require.NoError(t, err, "sdk/go.mod requires %s, which is not in this branch's history; run `make sdk-pin`", pinned)

	dir := t.TempDir()
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	// A clone has a branch at this commit, which a detached checkout lacks.
	head, origin := run(t, nil, "git", "rev-parse", "HEAD"), filepath.Join(t.TempDir(), "origin")
	run(t, nil, "git", "clone", "--quiet", "--bare", "--shared", "../..", origin)
	run(t, nil, "git", "-C", origin, "branch", "--force", "under-test", head)
	write("gitconfig", "[url \"file://"+origin+"\"]\n\tinsteadOf = https://"+module+"\n")
	env := []string{"GIT_CONFIG_GLOBAL=" + filepath.Join(dir, "gitconfig"), "GIT_ALLOW_PROTOCOL=file", "GOPRIVATE=" + module, "GOWORK=off"}
	goCommand := func(args ...string) string {
		ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute) // it may compile the SDK
		defer cancel()
		output, err := try(ctx, env, "go", append([]string{"-C", dir}, args...)...)
		require.NoError(t, err)
		return output
	}

	write("main.go", userProgram)
	goCommand("mod", "init", "example.com/appd")
	goCommand("get", module+"/sdk@"+head)
	goCommand("mod", "tidy")
	require.Equal(t, pinned+" <nil>", goCommand("list", "-m", "-f", "{{.Version}} {{.Replace}}", module))
	require.Contains(t, goCommand("run", "-ldflags=-s", ".", "start", "--help"), "--engine")
}
