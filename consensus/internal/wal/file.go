package wal

import (
	"crypto/rand"
	"errors"
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/durable"
)

// growth is how many zeros follow a frame that lengthens the file. Frames that
// overwrite them change no metadata, so their syncs skip the filesystem's journal.
const growth = 64 << 10

// file is a log file open for writing.
type file struct {
	vfs.File
	salt salt
	end  int64 // of the last frame
	size int64 // zeros lie between end and size
}

// createFile atomically puts a new file at path. It has one frame, unless body
// is empty.
func createFile(fs vfs.FS, path string, height int64, body []byte) (*file, error) {
	temp := path + ".tmp"
	handle, err := fs.Create(temp, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	f := &file{File: handle}
	rand.Read(f.salt[:])
	data := encodeHeader(formatVersion, f.salt)
	if len(body) > 0 {
		data = append(data, encodeFrame(f.salt, int64(headerSize), height, body)...)
	}

	f.end, f.size = int64(len(data)), int64(len(data))
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if err == nil {
		err = fs.Rename(temp, path)
	}
	if err == nil {
		err = durable.SyncName(fs, path)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// addFrame makes a frame durable after the last one.
func (f *file) addFrame(height int64, body []byte) error {
	offset := f.end
	data := encodeFrame(f.salt, offset, height, body)
	f.end += int64(len(data))
	if f.end > f.size {
		f.size = f.end + growth
		data = append(data, make([]byte, growth)...)
	}
	if _, err := f.WriteAt(data, offset); err != nil {
		return err
	}
	return f.SyncData()
}

func readFile(fs vfs.FS, path string) ([]byte, error) {
	f, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, info.Size())
	_, err = io.ReadFull(f, data)
	return data, err
}
