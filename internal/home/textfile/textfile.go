// Package textfile reads text as editors and shells save it: UTF-8, UTF-16 or
// UTF-32, with or without a byte-order mark, and with any line ending.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\uFEFF"

// Read returns the text of a file of at most limit bytes, as UTF-8 with "\n"
// line endings and no byte-order mark. Errors name the file.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var size int64 // so that a large file is not copied as its buffer grows
	if info, err := f.Stat(); err == nil {
		size = min(info.Size(), limit)
	}
	return read(f, path, size, limit)
}

// ReadFrom is Read for a stream, which errors call by name.
func ReadFrom(r io.Reader, name string, limit int64) ([]byte, error) {
	return read(r, name, 0, limit)
}

func read(r io.Reader, name string, likelySize, limit int64) ([]byte, error) {
	buffer := bytes.NewBuffer(make([]byte, 0, likelySize+bytes.MinRead))
	if _, err := buffer.ReadFrom(io.LimitReader(r, limit+1)); err != nil {
		return nil, err
	}
	raw := buffer.Bytes()
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s: larger than the limit of %d bytes", name, limit)
	}
	text, err := decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

// Line returns the number, from 1, of the line that holds text[offset].
func Line(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(offset, len(text))], []byte("\n"))
}

func decode(text []byte) ([]byte, error) {
	if name, enc := wideEncoding(text); enc != nil {
		// Decoders replace what they cannot read, so only a round trip shows damage.
		decoded, _ := enc.NewDecoder().Bytes(text)
		if again, err := enc.NewEncoder().Bytes(decoded); err != nil || !bytes.Equal(again, text) {
			return nil, fmt.Errorf("starts as %s text but is cut short or damaged", name)
		}
		text = decoded
	}
	text = bytes.TrimLeft(text, byteOrderMark)
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	if !utf8.Valid(text) {
		at := firstInvalid(text)
		return nil, fmt.Errorf("line %d: byte 0x%02X is not UTF-8; save the file as UTF-8", Line(text, at), text[at])
	}
	return text, nil
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, or else by
// the zero bytes of a first character that is ASCII, as it is in JSON and TOML.
func wideEncoding(b []byte) (string, encoding.Encoding) {
	at := func(offset int, want string) bool {
		return len(b) >= offset && bytes.HasPrefix(b[offset:], []byte(want))
	}
	switch {
	case at(0, "\xFF\xFE\x00\x00"), at(1, "\x00\x00\x00"):
		return "UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case at(0, "\x00\x00"):
		return "UTF-32", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case at(0, "\xFF\xFE"), at(1, "\x00"):
		return "UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case at(0, "\xFE\xFF"), at(0, "\x00"):
		return "UTF-16", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return "", nil
}

func firstInvalid(text []byte) (offset int) {
	for {
		r, size := utf8.DecodeRune(text[offset:])
		if r == utf8.RuneError && size <= 1 {
			return offset
		}
		offset += size
	}
}
