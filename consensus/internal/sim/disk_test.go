package sim

import (
	"errors"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	logDir     = "wal"
	recordPath = "sign_state"
	// sector is smaller than any disk's, so that even a short frame can tear.
	sector = 128
)

var errPowerCut = errors.New("the power is cut")

// disk holds a node's log and sign state. It tears unsynced writes by itself,
// since a partial vfs.MemFS.CrashClone draws its lots in the order of a map.
type disk struct {
	*vfs.MemFS
	unsynced []write
	// onSync, if set, may cut the power before a write in place becomes durable.
	onSync func(path string) (isCut bool)
}

type write struct {
	path   string
	offset int64
	data   []byte
}

func newDisk() *disk { return &disk{MemFS: vfs.NewCrashableMem()} }

// snapshot returns what is durable, as a disk of its own.
func (d *disk) snapshot() *disk { return &disk{MemFS: d.CrashClone(vfs.CrashCloneCfg{})} }

// afterPowerCut keeps each unsynced sector with the same chance.
func (d *disk) afterPowerCut(w *world) *disk {
	left, luck := d.snapshot(), pick(w, []float64{0, 0.5, 0.9, 1})
	for _, u := range d.unsynced {
		f, err := left.MemFS.OpenReadWrite(u.path, vfs.WriteCategoryUnspecified)
		w.check(err)
		for data := range slices.Chunk(u.data, sector) {
			if w.chance(luck) {
				_, err = f.WriteAt(data, u.offset)
				w.check(err)
			}
			u.offset += sector
		}
		w.check(errors.Join(f.Sync(), f.Close()))
	}
	return left
}

func (d *disk) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := d.MemFS.Create(path, category)
	// Files are made under a temporary name, and written in place under the final one.
	return &file{f, d, strings.TrimSuffix(path, ".tmp")}, err
}

func (d *disk) OpenReadWrite(path string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	f, err := d.MemFS.OpenReadWrite(path, category, options...)
	return &file{f, d, path}, err
}

type file struct {
	vfs.File
	disk *disk
	path string
}

func (f *file) WriteAt(data []byte, offset int64) (int, error) {
	f.disk.unsynced = append(f.disk.unsynced, write{f.path, offset, slices.Clone(data)})
	return f.File.WriteAt(data, offset)
}

func (f *file) SyncData() error { return f.Sync() }

func (f *file) Sync() error {
	d := f.disk
	if d.onSync != nil && d.onSync(f.path) {
		return errPowerCut
	}
	d.unsynced = slices.DeleteFunc(d.unsynced, func(u write) bool { return u.path == f.path })
	return f.File.Sync()
}
