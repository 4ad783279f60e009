package datastore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// disk is the file system as Pebble sees it. Once the store is open, a failed
// write ends the process with its cause. Left to itself, Pebble would panic with
// its locks held, crash without the cause, or retry for ever while writers wait.
type disk struct {
	vfs.FS
	log  pebbleLog
	open atomic.Bool
}

func (d *disk) vital(err error) error {
	if err != nil && d.open.Load() {
		d.log.Fatalf("%v", err)
	}
	return err
}

// Lock explains its failure, which the system reports only as "resource
// temporarily unavailable".
func (d *disk) Lock(name string) (io.Closer, error) {
	lock, err := d.FS.Lock(name)
	if _, uncreatable := errors.AsType[*fs.PathError](err); err != nil && !uncreatable {
		return nil, fmt.Errorf("it is in use by another process; is a node already running on it? (%w)", err)
	}
	return lock, err
}

func (d *disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := d.FS.Create(name, category)
	return d.watch(name, f, err)
}

func (d *disk) ReuseForWrite(oldName, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := d.FS.ReuseForWrite(oldName, name, category)
	return d.watch(name, f, err)
}

func (d *disk) OpenDir(name string) (vfs.File, error) {
	f, err := d.FS.OpenDir(name)
	return d.watch(name, f, err)
}

func (d *disk) watch(name string, f vfs.File, err error) (vfs.File, error) {
	switch {
	case err == nil:
		return diskFile{f, d}, nil
	case strings.HasSuffix(name, ".log"):
		return nil, d.vital(err)
	}
	// Pebble tries a table again, which outlasts a brief lack of descriptors.
	return nil, err
}

type diskFile struct {
	vfs.File
	disk *disk
}

func (f diskFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	return n, f.disk.vital(err)
}

func (f diskFile) SyncTo(length int64) (fullSync bool, err error) {
	fullSync, err = f.File.SyncTo(length)
	return fullSync, f.disk.vital(err)
}

func (f diskFile) Sync() error     { return f.disk.vital(f.File.Sync()) }
func (f diskFile) SyncData() error { return f.disk.vital(f.File.SyncData()) }
func (f diskFile) Close() error    { return f.disk.vital(f.File.Close()) }
