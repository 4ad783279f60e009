package main

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/rowcast/rowcast/internal/api/escape"
)

// inert escapes whatever in a message could drive a terminal, and keeps its
// line breaks and tabs.
func inert(message string) string {
	var b strings.Builder
	for _, r := range message { // a stray byte becomes U+FFFD
		if r == '\n' || r == '\t' || unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// plain returns a value from the chain as it is if it is one line of visible
// text, and otherwise quoted, with escapes.
func plain(value string) string { return escape.Value(value) }
