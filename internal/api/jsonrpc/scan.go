package jsonrpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"unicode/utf8"
)

// This file splits JSON that json.Valid has accepted. Decoding a batch with
// encoding/json would scan each transaction twice more, and copy it, at every
// level of nesting.

// elements yields the values of an array. Of an object it yields keys and
// values in turn.
func elements(container []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		rest := container[1 : len(container)-1]
		for {
			rest = bytes.TrimLeft(rest, " \t\r\n,:")
			if len(rest) == 0 {
				return
			}
			n := valueLength(rest)
			if !yield(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// members yields the unquoted keys of an object with their values.
func members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var quotedKey []byte
		for text := range elements(object) {
			if quotedKey == nil {
				quotedKey = text
				continue
			}
			if key, err := unquote(quotedKey); err == nil && !yield(key, text) {
				return
			}
			quotedKey = nil
		}
	}
}

// valueLength measures the value that text starts with.
func valueLength(text []byte) int {
	switch text[0] {
	case '"':
		return stringLength(text)
	case '{', '[':
		return containerLength(text)
	}
	if n := bytes.IndexAny(text, " \t\r\n,"); n >= 0 {
		return n
	}
	return len(text)
}

func stringLength(text []byte) int {
	for end := 1; ; end++ {
		end += bytes.IndexByte(text[end:], '"')
		backslashes := 0
		for text[end-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return end + 1
		}
	}
}

func containerLength(text []byte) int {
	for i, depth := 0, 0; ; i++ {
		switch text[i] {
		case '"':
			i += stringLength(text[i:]) - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
}

func isNull(value []byte) bool   { return string(value) == "null" }
func isArray(value []byte) bool  { return len(value) > 0 && value[0] == '[' }
func isNumber(value []byte) bool { return value[0] == '-' || '0' <= value[0] && value[0] <= '9' }

func isQuoted(text []byte) bool {
	return len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"'
}

// unquote gives the content of a string, in place if it has no escapes. Unlike
// encoding/json it never replaces bytes that are not UTF-8.
func unquote(text []byte) ([]byte, error) {
	switch {
	case !isQuoted(text):
		return nil, errors.New("want a string")
	case bytes.IndexByte(text, '\\') < 0:
		return text[1 : len(text)-1], nil
	case !utf8.Valid(text):
		return nil, errors.New("a string with escapes must be UTF-8")
	}
	var s string
	err := json.Unmarshal(text, &s)
	return []byte(s), err
}
