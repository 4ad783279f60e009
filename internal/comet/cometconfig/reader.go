package cometconfig

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Refusal says why a key cannot be honoured.
type Refusal struct {
	Key    string // CometBFT's
	Reason string // with what to do about it
}

// reader reads values for one rule, and keeps the first reason to refuse them.
type reader struct {
	values  Values
	refusal *Refusal
}

func (r *reader) refuse(key, format string, args ...any) {
	if r.refusal == nil {
		r.refusal = &Refusal{key, fmt.Sprintf(format, args...)}
	}
}

func (r *reader) text(key string) string { return strings.TrimSpace(r.values[key]) }

func (r *reader) list(key string) []string {
	return strings.FieldsFunc(r.values[key], func(c rune) bool { return c == ',' || unicode.IsSpace(c) })
}

// isOn is false for a key that the linked version of CometBFT has no default for.
func (r *reader) isOn(key string) bool {
	on, err := strconv.ParseBool(r.text(key))
	if err != nil && r.text(key) != "" {
		r.refuse(key, "%q is not true or false", r.text(key))
	}
	return on
}

func (r *reader) number(key string) int {
	n, err := strconv.Atoi(r.text(key))
	if err != nil || n < 0 {
		r.refuse(key, "%q is not a whole number, 0 or more", r.text(key))
	}
	return n
}

func (r *reader) duration(key string) time.Duration {
	d, err := time.ParseDuration(r.text(key))
	if err != nil || d < 0 {
		r.refuse(key, `%q is not a duration with a unit, such as "500ms" or "3s"`, r.text(key))
	}
	return d
}
