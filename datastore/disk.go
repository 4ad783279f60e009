package datastore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/internal/durable"
)

const (
	retryPause = 20 * time.Millisecond
	// descriptorTries lets a new file outlast a brief lack of descriptors.
	descriptorTries = 250
)

// disk is the file system as Pebble sees it. Pebble cannot survive a failed
// write: it exits, panics with its locks held, or retries for ever while writers
// wait. So it is not told. At the first failure the real files freeze, as a kill
// would leave them, and Pebble goes on in memory just far enough to be closed.
// The store looks at failure after each write, and so promises nothing false.
type disk struct {
	vfs.FS
	spill   *vfs.MemFS      // the files made since the failure, by base name
	working context.Context // ends with the failure as its cause
	stop    func(error)
	stalled atomic.Bool // writers are waiting for a flush or a compaction
}

func newDisk(files vfs.FS, onFailure func(error)) *disk {
	working, cancel := context.WithCancelCause(context.Background())
	var first sync.Once
	return &disk{FS: files, spill: vfs.NewMem(), working: working, stop: func(err error) {
		first.Do(func() {
			if cancel(err); onFailure != nil {
				onFailure(err)
			}
		})
	}}
}

// failure is the first error that the disk gave, or nil.
func (d *disk) failure() error { return context.Cause(d.working) }

func (d *disk) fail(err error) {
	if err != nil {
		d.stop(err)
	}
}

// change alters the real files, unless they are frozen.
func (d *disk) change(do func() error) {
	if d.failure() == nil {
		d.fail(do())
	}
}

// Lock explains its failure, which the system reports only as "resource
// temporarily unavailable".
func (d *disk) Lock(name string) (io.Closer, error) {
	lock, err := d.FS.Lock(name)
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) && !isPathError(err) {
		return nil, fmt.Errorf("it is in use by another process; is a node already running on it? (%w)", err)
	}
	return lock, err
}

func isPathError(err error) bool {
	_, ok := errors.AsType[*fs.PathError](err)
	return ok
}

func (d *disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return d.create(name, category, func() (f vfs.File, err error) {
		for range descriptorTries {
			if f, err = d.FS.Create(name, category); !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
				break
			}
			time.Sleep(retryPause)
		}
		return f, err
	})
}

func (d *disk) ReuseForWrite(oldName, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return d.create(name, category, func() (vfs.File, error) { return d.FS.ReuseForWrite(oldName, name, category) })
}

func (d *disk) create(name string, category vfs.DiskWriteCategory, onDisk func() (vfs.File, error)) (vfs.File, error) {
	if d.failure() == nil {
		f, err := onDisk()
		if err == nil {
			d.change(func() error { return d.syncEntry(name) })
			return &diskFile{File: f, disk: d, name: name}, nil
		}
		d.fail(err)
	}
	// A flush is no larger than the memory that it frees, but a compaction may be.
	if isTable(name) && category != "pebble-memtable-flush" && !d.stalled.Load() {
		time.Sleep(retryPause) // Pebble tries again at once
		return nil, d.failure()
	}
	return d.spill.Create(d.PathBase(name), category)
}

// syncEntry makes the name of a manifest or a marker durable at once. Pebble
// syncs the directory only after it has made a manifest, made the marker that
// points to it and removed the old marker, and a power cut may keep any of those.
func (d *disk) syncEntry(name string) error {
	if base := d.PathBase(name); !strings.HasPrefix(base, "MANIFEST") && !strings.HasPrefix(base, "marker.") {
		return nil
	}
	return durable.SyncName(d.FS, name)
}

func isTable(name string) bool {
	return strings.HasSuffix(name, ".sst") || strings.HasSuffix(name, ".blob")
}

// spilled gives the name that a file has in memory, if it is there.
func (d *disk) spilled(name string) (string, bool) {
	if d.failure() == nil {
		return "", false
	}
	_, err := d.spill.Stat(d.PathBase(name))
	return d.PathBase(name), err == nil
}

func (d *disk) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if base, ok := d.spilled(name); ok {
		return d.spill.Open(base)
	}
	if strings.HasSuffix(name, ".blob") {
		if err := checkBlobFile(d.FS, name); err != nil {
			if errors.Is(err, ErrDamaged) {
				d.fail(err)
			}
			return nil, err
		}
	}
	return d.FS.Open(name, options...)
}

func (d *disk) Stat(name string) (vfs.FileInfo, error) {
	if base, ok := d.spilled(name); ok {
		return d.spill.Stat(base)
	}
	return d.FS.Stat(name)
}

func (d *disk) OpenDir(name string) (vfs.File, error) {
	f, err := d.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &diskFile{File: f, disk: d, name: name}, nil
}

// Rename is used only for files that are not read again until the next Open.
func (d *disk) Rename(oldName, name string) error {
	d.change(func() error { return d.FS.Rename(oldName, name) })
	return nil
}

func (d *disk) Remove(name string) error {
	if base, ok := d.spilled(name); ok {
		return d.spill.Remove(base)
	}
	d.change(func() error {
		if err := d.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	return nil
}

// diskFile is a real file or directory that Pebble writes to.
type diskFile struct {
	vfs.File
	disk    *disk
	name    string
	written int64    // to the real file
	spilled vfs.File // a table's copy in memory, if the failure came while it was written
}

// Write drops what a frozen log or manifest is given, but Pebble reads tables back.
func (f *diskFile) Write(p []byte) (int, error) {
	f.disk.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
	if f.disk.failure() == nil || !isTable(f.name) {
		f.written += int64(len(p))
		return len(p), nil
	}
	if f.spilled == nil {
		var err error
		if f.spilled, err = f.disk.copyToMemory(f.name, f.written); err != nil {
			return 0, err
		}
	}
	return f.spilled.Write(p)
}

// copyToMemory leaves zeros where it cannot read, and those fail their checksums.
func (d *disk) copyToMemory(name string, size int64) (vfs.File, error) {
	content := make([]byte, size)
	if original, err := d.FS.Open(name); err == nil {
		_, _ = io.ReadFull(original, content)
		_ = original.Close()
	}
	f, err := d.spill.Create(d.PathBase(name), vfs.WriteCategoryUnspecified)
	if err == nil {
		_, err = f.Write(content)
	}
	return f, err
}

func (f *diskFile) SyncTo(length int64) (fullSync bool, _ error) {
	f.disk.change(func() (err error) {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, nil
}

func (f *diskFile) Sync() error {
	f.disk.change(f.File.Sync)
	return nil
}

func (f *diskFile) SyncData() error {
	f.disk.change(f.File.SyncData)
	return nil
}

func (f *diskFile) Close() error {
	f.disk.fail(f.File.Close())
	return nil
}
