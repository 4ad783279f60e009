// Package wal is the write-ahead log of consensus: the inputs of the height
// being decided, kept so that a restarted node can reach the same votes.
//
// The log is one file. Each Sync adds one checksummed frame, and the next is not
// begun until that one is durable. So a crash can tear only the last frame, and
// a bad frame with a good one after it is damage, not a crash.
package wal

import (
	"errors"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/durable"
)

const (
	fileName = "consensus.wal"

	// rotateSize is the size past which the next height starts a new file.
	rotateSize = 4 << 20
)

var errClosed = errors.New("consensus log is closed")

// Log is an open log. It is for one goroutine at a time.
type Log struct {
	fs   vfs.FS
	path string
	file *file

	height     int64  // of the newest record, and of all in pending
	fileHeight int64  // the newest height that the file may hold
	pending    []byte // the body of the next frame
	err        error  // once set, nothing more is written
}

// Open opens the log in dir, creating both if needed, and returns the records
// of height in the order they were appended. It forgets all other heights.
func Open(fs vfs.FS, dir string, height int64) (*Log, [][]byte, error) {
	l := &Log{fs: fs, path: fs.PathJoin(dir, fileName), height: height, fileHeight: height}
	records, err := Read(fs, dir, height)
	if err != nil {
		return nil, nil, err
	}

	// A new file leaves any torn tail behind. It also makes the records durable,
	// which they are not if the last process was killed in the middle of a Sync.
	for _, record := range records {
		l.Append(height, record)
	}
	if err = durable.MakeDir(fs, dir); err == nil {
		err = l.rotate()
	}
	if err != nil {
		return nil, nil, fmt.Errorf("consensus log %s: %w", l.path, err)
	}
	l.pending = nil
	return l, records, nil
}

// Read returns the records that Open would, and changes nothing.
func Read(fs vfs.FS, dir string, height int64) (records [][]byte, err error) {
	path := fs.PathJoin(dir, fileName)
	data, err := readFile(fs, path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err == nil {
		records, err = readRecords(data, height)
	}
	if err != nil {
		return nil, fmt.Errorf("consensus log %s: %w", path, err)
	}
	return records, nil
}

// Remove durably removes the log in dir, if there is one, and nothing else.
func Remove(fs vfs.FS, dir string) error {
	path := fs.PathJoin(dir, fileName)
	err := fs.Remove(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return durable.SyncName(fs, path)
}

// Append copies a record into memory, where it waits for Sync. A record of a
// new height means that older ones are decided, so theirs are no longer written.
func (l *Log) Append(height int64, record []byte) {
	if l.err != nil || height < l.height {
		return
	}
	if height > l.height {
		l.height, l.pending = height, l.pending[:0]
	}
	l.pending = appendRecord(l.pending, record)
}

// Sync makes the appended records durable, all or none. After an error it is
// unknown what the disk holds, so every later Sync fails too.
func (l *Log) Sync() error {
	if l.err != nil || len(l.pending) == 0 {
		return l.err
	}
	var err error
	if l.height > l.fileHeight && l.file.end > rotateSize {
		err = l.rotate()
	} else {
		err = l.file.addFrame(l.height, l.pending)
	}
	if err != nil {
		l.err = fmt.Errorf("consensus log %s: %w", l.path, err)
	}
	l.fileHeight, l.pending = l.height, l.pending[:0]
	return l.err
}

// rotate replaces the file with one that holds only the pending records.
func (l *Log) rotate() error {
	next, err := createFile(l.fs, l.path, l.height, l.pending)
	if err != nil {
		return err
	}
	old := l.file
	l.file = next
	if old == nil {
		return nil
	}
	return old.Close()
}

// Close syncs the log, unless a Sync has already failed and said so, and closes it.
func (l *Log) Close() error {
	if l.file == nil {
		return nil
	}
	var err error
	if l.err == nil {
		err = l.Sync()
	}
	err = errors.Join(err, l.file.Close())
	l.file, l.err = nil, errClosed
	return err
}
