package testnet

import (
	"errors"
	"os"
)

// maxLogBytes is some days of a node's log.
const maxLogBytes = 64 << 20

// A logFile that is full becomes path.1, in place of the one before. It is for one
// writer at a time, as a slog handler is.
type logFile struct {
	path        string
	file        *os.File
	size, limit int64
}

func openLogFile(path string, limit int64) (*logFile, error) {
	l := &logFile{path: path, limit: limit}
	return l, l.open()
}

func (l *logFile) open() (err error) {
	if l.file, err = os.OpenFile(l.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err != nil {
		return err
	}
	info, err := l.file.Stat()
	if err != nil {
		return errors.Join(err, l.file.Close())
	}
	l.size = info.Size()
	return nil
}

func (l *logFile) Write(line []byte) (int, error) {
	if l.size >= l.limit {
		if err := errors.Join(l.file.Close(), os.Rename(l.path, l.path+".1"), l.open()); err != nil {
			return 0, err
		}
	}
	n, err := l.file.Write(line)
	l.size += int64(n)
	return n, err
}

func (l *logFile) Close() error { return l.file.Close() }
