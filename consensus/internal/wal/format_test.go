package wal

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestTornTailIsTrimmedAtAnyByte(t *testing.T) {
	l := open(t, vfs.NewMem(), 7)
	start := write(t, l, 7, "a", "b")
	end := write(t, l, 7, "torn", "too")
	data := contents(t, l)

	for i := start; i < end; i++ {
		torn := [][]byte{data[:i], flipped(data, i)}
		if zeroed := slices.Concat(data[:i], make([]byte, len(data)-i)); !bytes.Equal(zeroed, data) {
			torn = append(torn, zeroed)
		}
		for _, file := range torn {
			fs := diskWith(t, file)
			write(t, open(t, fs, 7, "a", "b"), 7, "c")
			open(t, fs, 7, "a", "b", "c")
		}
	}
}

func TestDamageInTheLiveHeightStopsTheNode(t *testing.T) {
	l := open(t, vfs.NewMem(), 7)
	end := write(t, l, 7, "damaged")
	write(t, l, 7, "good")
	data := contents(t, l)

	for i := range end {
		damaged := flipped(data, i)
		fs := diskWith(t, damaged)
		_, _, err := Open(fs, testDir, 7)
		for _, want := range []string{testPath, "damaged at byte", "move the file aside"} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Fatalf("byte %d: error %v does not say %q", i, err, want)
			}
		}
		if left, _ := readFile(fs, testPath); !bytes.Equal(left, damaged) {
			t.Fatalf("byte %d: the damaged file was changed", i)
		}
		must(t, fs.Rename(testPath, testPath+".bad"))
		open(t, fs, 7)
	}
}

func TestDamageConfinedToDecidedHeightsIsHarmless(t *testing.T) {
	l := open(t, vfs.NewMem(), 6)
	end := write(t, l, 6, "damaged")
	write(t, l, 6, "good")
	write(t, l, 7, "live")
	data := contents(t, l)
	for i := headerSize; i < end; i++ {
		open(t, diskWith(t, flipped(data, i)), 7, "live")
	}
}

func TestRecordBytesCannotPassForAFrame(t *testing.T) {
	forgeries := map[string]func(l *Log, offset int64) []byte{
		"a copy of a real frame": func(l *Log, _ int64) []byte { return contents(t, l)[headerSize:l.file.end] },
		"a frame with a guessed salt": func(_ *Log, offset int64) []byte {
			return encodeFrame(salt{}, offset, 1, appendRecord(nil, []byte("forged")))
		},
	}
	for name, forge := range forgeries {
		t.Run(name, func(t *testing.T) {
			l := open(t, vfs.NewMem(), 1)
			start := write(t, l, 1, "real")
			write(t, l, 1, string(forge(l, int64(start+frameHeaderSize+1))))
			open(t, diskWith(t, flipped(contents(t, l), start)), 1, "real")
		})
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	_, _, err := Open(diskWith(t, encodeHeader(formatVersion+1, salt{1})), testDir, 1)
	if err == nil || !strings.Contains(err.Error(), "format version 2") || !strings.Contains(err.Error(), testPath) {
		t.Errorf("got %v", err)
	}
}

// FuzzReadRecords reads arbitrary bytes as a file, as a frame's body, and as the
// tail of a good file.
func FuzzReadRecords(f *testing.F) {
	s := salt{1, 2, 3, 4, 5, 6, 7, 8}
	good := append(encodeHeader(formatVersion, s), encodeFrame(s, int64(headerSize), 1, appendRecord(nil, []byte("first")))...)
	f.Add(good)
	f.Add(encodeFrame(s, int64(len(good)), 1, appendRecord(nil, []byte("second"))))
	f.Add(append(s[:], bytes.Repeat([]byte{0xff}, 32)...))
	f.Add(appendRecord(nil, []byte("record")))

	f.Fuzz(func(t *testing.T, data []byte) {
		if records, _ := readRecords(data, 1); len(slices.Concat(records...)) > len(data) {
			t.Fatalf("%d bytes gave records %q", len(data), records)
		}
		for _, tail := range [][]byte{data, encodeFrame(s, int64(len(good)), 1, data)} {
			records, err := readRecords(slices.Concat(good, tail), 1)
			if err == nil && (len(records) == 0 || string(records[0]) != "first") {
				t.Fatalf("a tail changed the records before it to %q", records)
			}
		}
	})
}
