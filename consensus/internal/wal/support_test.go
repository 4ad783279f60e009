package wal

import (
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	testDir  = "home/data/wal"
	testPath = testDir + "/" + fileName
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func asStrings(records [][]byte) []string {
	var out []string
	for _, r := range records {
		out = append(out, string(r))
	}
	return out
}

// open opens the log and checks that it holds exactly the wanted records.
func open(tb testing.TB, fs vfs.FS, height int64, want ...string) *Log {
	tb.Helper()
	l, records, err := Open(fs, testDir, height)
	must(tb, err)
	if got := asStrings(records); !slices.Equal(got, want) {
		tb.Fatalf("height %d has records %.40q, want %.40q", height, got, want)
	}
	return l
}

// write syncs the records as one frame and returns the offset after it.
func write(tb testing.TB, l *Log, height int64, records ...string) int {
	tb.Helper()
	for _, r := range records {
		l.Append(height, []byte(r))
	}
	must(tb, l.Sync())
	return int(l.file.end)
}

// contents returns the log's file up to a little past its last frame.
func contents(tb testing.TB, l *Log) []byte {
	tb.Helper()
	data, err := readFile(l.fs, l.path)
	must(tb, err)
	return data[:l.file.end+64]
}

// diskWith returns a filesystem whose log file holds data.
func diskWith(tb testing.TB, data []byte) vfs.FS {
	tb.Helper()
	fs := vfs.NewMem()
	must(tb, fs.MkdirAll(testDir, 0o700))
	f, err := fs.Create(testPath, vfs.WriteCategoryUnspecified)
	must(tb, err)
	_, err = f.Write(slices.Clone(data))
	must(tb, err)
	must(tb, f.Close())
	return fs
}

func flipped(data []byte, offset int) []byte {
	data = slices.Clone(data)
	data[offset] ^= 0x41
	return data
}
