package textfile

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
)

const sample = "{\n  \"name\": \"Zoë 🚣\"\n}\n"

func asUTF16(order binary.AppendByteOrder, s string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func asUTF32(order binary.AppendByteOrder, s string) string {
	var b []byte
	for _, r := range s {
		b = order.AppendUint32(b, uint32(r))
	}
	return string(b)
}

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	le, be := binary.LittleEndian, binary.BigEndian
	for _, ending := range []string{"\n", "\r\n", "\r"} {
		for _, mark := range []string{"", byteOrderMark} {
			s := mark + strings.ReplaceAll(sample, "\n", ending)
			for _, file := range []string{s, asUTF16(le, s), asUTF16(be, s), asUTF32(le, s), asUTF32(be, s)} {
				got, err := ReadFrom(strings.NewReader(file), "f", int64(len(file)))
				if err != nil || string(got) != sample {
					t.Errorf("%q gave %q, %v", file, got, err)
				}
			}
		}
	}
}

func TestUnreadableTextIsRefusedByName(t *testing.T) {
	wide := asUTF16(binary.LittleEndian, byteOrderMark+sample)
	for _, c := range []struct{ file, want string }{
		{"a\r\nZo\xEB\n", "f: line 2: byte 0xEB is not UTF-8"},
		{wide[:len(wide)-1], "f: starts as UTF-16 text but is cut short"},
		{"\xFF\xFEa\x00\x00\xD8b\x00", "f: starts as UTF-16 text but is cut short or damaged"},
		{strings.Repeat("x", 101), "f: larger than the limit of 100 bytes"},
	} {
		if _, err := ReadFrom(strings.NewReader(c.file), "f", 100); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q gave %v, want %q", c.file, err, c.want)
		}
	}
}
