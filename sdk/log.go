package sdk

import (
	"context"
	"log/slog"
	"slices"
	"strings"
)

// appLogger is what the SDK's logger has in every version.
type appLogger interface {
	Debug(msg string, keyVals ...any)
	Info(msg string, keyVals ...any)
	Warn(msg string, keyVals ...any)
	Error(msg string, keyVals ...any)
}

// newLogger writes through the SDK's logger, so that its format and its filter hold for the node too.
// That logger does not tell its level, so levels, the text of log_level, saves making lines that it would drop.
func newLogger(to appLogger, levels string) *slog.Logger {
	levels = strings.ToLower(levels)
	return slog.New(handler{to: to, debug: levels == "" || strings.Contains(levels, "debug") || strings.Contains(levels, "trace")})
}

type handler struct {
	to      appLogger
	debug   bool
	prefix  string // the open groups, each with a dot after it
	keyVals []any
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool {
	return h.debug || level >= slog.LevelInfo
}

func (h handler) Handle(_ context.Context, r slog.Record) error {
	keyVals := slices.Clip(h.keyVals)
	for a := range r.Attrs {
		keyVals = appendAttr(keyVals, h.prefix, a)
	}
	switch {
	case r.Level >= slog.LevelError:
		h.to.Error(r.Message, keyVals...)
	case r.Level >= slog.LevelWarn:
		h.to.Warn(r.Message, keyVals...)
	case r.Level >= slog.LevelInfo:
		h.to.Info(r.Message, keyVals...)
	default:
		h.to.Debug(r.Message, keyVals...)
	}
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.keyVals = slices.Clip(h.keyVals)
	for _, a := range attrs {
		h.keyVals = appendAttr(h.keyVals, h.prefix, a)
	}
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	h.prefix = within(h.prefix, name)
	return h
}

func within(prefix, group string) string {
	if group == "" {
		return prefix
	}
	return prefix + group + "."
}

func appendAttr(keyVals []any, prefix string, a slog.Attr) []any {
	switch value := a.Value.Resolve(); value.Kind() {
	case slog.KindGroup:
		for _, member := range value.Group() {
			keyVals = appendAttr(keyVals, within(prefix, a.Key), member)
		}
		return keyVals
	case slog.KindAny, slog.KindDuration: // hashes and durations would otherwise be numbers
		return append(keyVals, prefix+a.Key, value.String())
	default:
		return append(keyVals, prefix+a.Key, value.Any())
	}
}
