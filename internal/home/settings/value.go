package settings

import (
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Value is a field of a struct, seen as text.
type Value struct {
	parse  func(string) error // leaves the field alone unless the text passes check
	check  func() error
	format func() string // as TOML
	isList bool
	isText bool
}

func newValue[T any](field *T, parse func(string) (T, error), check func(T) error, format func(T) string) Value {
	return Value{
		parse: func(s string) error {
			v, err := parse(s)
			if err == nil {
				err = check(v)
			}
			if err == nil {
				*field = v
			}
			return err
		},
		check:  func() error { return check(*field) },
		format: func() string { return format(*field) },
	}
}

// expecting replaces a parser's errors with what the setting wants.
func expecting[T any](want string, parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) {
		v, err := parse(strings.TrimSpace(s))
		if err != nil {
			return v, fmt.Errorf("%q is not %s", s, want)
		}
		return v, nil
	}
}

func atLeast[T ~int | ~int64](least T) func(T) error {
	return func(v T) error {
		if v < least {
			return fmt.Errorf("%v is too small, want %v or more", v, least)
		}
		return nil
	}
}

func anything[T any](T) error { return nil }

// Text is a string. A nil check accepts any.
func Text(field *string, check func(string) error) Value {
	if check == nil {
		check = anything
	}
	v := newValue(field, func(s string) (string, error) { return s, nil }, check, quote)
	v.isText = true
	return v
}

// Bool is true or false.
func Bool(field *bool) Value {
	return newValue(field, expecting("true or false", strconv.ParseBool), anything, strconv.FormatBool)
}

// Integer is a whole number with a lower bound.
func Integer[T int | int64](field *T, least T) Value {
	parse := func(s string) (T, error) {
		n, err := strconv.Atoi(s)
		return T(n), err
	}
	return newValue(field, expecting("a whole number", parse), atLeast(least), func(n T) string { return fmt.Sprint(n) })
}

// Duration is a time with a unit and a lower bound.
func Duration(field *time.Duration, least time.Duration) Value {
	return newValue(field, expecting(`a duration with a unit, such as "500ms" or "3s"`, time.ParseDuration),
		atLeast(least), func(d time.Duration) string { return quote(d.String()) })
}

// Level is the level of a log.
func Level(field *slog.Level) Value {
	parse := func(s string) (l slog.Level, err error) {
		err = l.UnmarshalText([]byte(s))
		return l, err
	}
	return newValue(field, expecting("debug, info, warn or error", parse), anything,
		func(l slog.Level) string { return quote(strings.ToLower(l.String())) })
}

// List is a list of strings that is valid if it can be parsed.
func List[T any](field *[]string, parse func([]string) (T, error)) Value {
	split := func(s string) ([]string, error) {
		return strings.FieldsFunc(s, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }), nil
	}
	check := func(items []string) error {
		_, err := parse(items)
		return err
	}
	v := newValue(field, split, check, formatList)
	v.isList = true
	return v
}

func formatList(items []string) string {
	if len(items) == 0 {
		return "[]"
	}
	var b strings.Builder
	for _, item := range items {
		fmt.Fprintf(&b, "  %s,\n", quote(item))
	}
	return "[\n" + b.String() + "]"
}

// quote writes a TOML string, which lacks some of the escapes that Go's has.
func quote(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case unicode.IsControl(r):
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}
