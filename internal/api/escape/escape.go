// Package escape keeps text from others from driving a terminal, or from reordering
// what is shown around it.
package escape

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Value returns text as it is if it is one visible line, and otherwise quoted, with escapes.
func Value(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return text
	}
	return strconv.QuoteToGraphic(text)
}

// JSON writes as \u escapes the control and direction characters that encoding/json
// lets through. The text decodes as before, and is not copied if it has none.
func JSON(text []byte) []byte {
	var escaped []byte
	copied := 0
	for at := 0; at < len(text); {
		if text[at] < unicode.MaxASCII { // which is DEL
			at++
			continue
		}
		r, size := utf8.DecodeRune(text[at:])
		if !unicode.IsGraphic(r) {
			escaped = append(escaped, text[copied:at]...)
			for _, unit := range utf16.AppendRune(nil, r) {
				escaped = fmt.Appendf(escaped, `\u%04x`, unit)
			}
			copied = at + size
		}
		at += size
	}
	if escaped == nil {
		return text
	}
	return append(escaped, text[copied:]...)
}

// JSONWriter passes each write, which must end with a whole character, through JSON.
type JSONWriter struct{ io.Writer }

func (w JSONWriter) Write(text []byte) (int, error) {
	if _, err := w.Writer.Write(JSON(text)); err != nil {
		return 0, err
	}
	return len(text), nil
}
