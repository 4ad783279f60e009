package main

import (
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/rowcast/rowcast/internal/api/escape"
	"github.com/rowcast/rowcast/node"
)

// keepsLog reports whether a command is one that calls loadConfigAndLog.
func keepsLog(cmd *cobra.Command) bool { return cmd.Flags().Lookup("log-level") != nil }

// loadConfigAndLog also warns of unknown variables, which may be why the load fails.
func loadConfigAndLog(cmd *cobra.Command, load func(dir string) (node.Config, error), out io.Writer) (node.Config, *slog.Logger, error) {
	cfg, err := loadConfigWith(cmd, load)
	log := newLogger(out, cfg)
	warnOfVariables(cmd, log)
	return cfg, log, err
}

// warnings is for the commands that keep no log.
func warnings(cmd *cobra.Command) *slog.Logger {
	withoutTime := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{ReplaceAttr: withoutTime}))
}

func newLogger(out io.Writer, cfg node.Config) *slog.Logger {
	options := &slog.HandlerOptions{Level: cfg.LogLevel}
	if cfg.LogFormat == "json" {
		options.ReplaceAttr = asText
		return slog.New(slog.NewJSONHandler(escape.JSONWriter{Writer: out}, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

// asText has hashes and durations read in JSON as they do in text, and not as numbers.
func asText(_ []string, a slog.Attr) slog.Attr {
	if kind := a.Value.Kind(); kind == slog.KindAny || kind == slog.KindDuration {
		a.Value = slog.StringValue(a.Value.String())
	}
	return a
}
