package main

import (
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/rowcast/rowcast/internal/comet/cometconfig"
	"github.com/rowcast/rowcast/internal/home/spelling"
	"github.com/rowcast/rowcast/node"
)

const variablePrefix = "ROWCAST_"

// variableFor gives the variable that stands for a flag or a key of config.toml.
func variableFor(name string) string {
	return variablePrefix + strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace(name))
}

// knownVariables has those of every command, since one environment serves them all.
func knownVariables(root *cobra.Command) []string {
	known := []string{variableFor("version")}
	_ = new(node.Config).ApplyEnv(func(name string) string { // with nothing to set it cannot fail
		known = append(known, name)
		return ""
	})
	for commands := []*cobra.Command{root}; len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		commands[0].Flags().VisitAll(func(f *pflag.Flag) { known = append(known, variableFor(f.Name)) })
	}
	return known
}

// warnOfVariables names those that look like ours and are not. Their values may be secret.
func warnOfVariables(cmd *cobra.Command, log *slog.Logger) {
	known := knownVariables(cmd.Root())
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		upper := strings.ToUpper(name)
		if !strings.HasPrefix(upper, variablePrefix) || value == "" || slices.Contains(known, name) {
			continue
		}
		attrs := []any{"variable", name}
		if meant := meantVariable(upper, known); meant != "" {
			attrs = append(attrs, "hint", "did you mean "+meant+"?")
		}
		log.Warn("ignoring an unknown variable", attrs...)
	}
}

func meantVariable(name string, known []string) string {
	for theirs, ours := range cometconfig.Keys() {
		if variableFor(theirs) == name && ours != "" {
			return variableFor(ours)
		}
	}
	return spelling.Nearest(name, known)
}
