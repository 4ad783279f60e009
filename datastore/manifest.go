package datastore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/bits"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// The manifest, Pebble's list of its tables, has LevelDB's log format: blocks of
// chunks, each a checksum (4), a length (2), a kind (1) and that much data.
const (
	manifestBlockSize = 32 << 10
	chunkHeaderSize   = 7

	wholeRecord, startOfRecord = 1, 2 // kinds of chunk
)

// checkManifest refuses damage that Pebble would take for a new store, or for a
// torn write. It would go on without the tables that it no longer knows of, and
// delete them.
func checkManifest(files vfs.FS, dir string, mustExist bool) error {
	names, err := files.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if slices.ContainsFunc(names, marksNewerFormat) {
		return errors.New("its files are of a format that this release does not know: use a newer release")
	}
	found := new(pebble.DBDesc)
	if len(names) > 0 {
		if found, err = pebble.Peek(dir, files); err != nil {
			return markUnreadable(err)
		}
	}
	switch {
	case found.Exists:
		return markUnreadable(checkChunks(files, found.ManifestFilename))
	case slices.ContainsFunc(names, isTable):
		return markUnreadable(errors.New("it has tables, but no marker of their manifest"))
	case mustExist:
		return ErrNotFound
	}
	return nil
}

func marksNewerFormat(name string) bool {
	var iteration, version uint64
	_, err := fmt.Sscanf(name, "marker.format-version.%d.%d", &iteration, &version)
	return err == nil && version > uint64(pebble.FormatNewest)
}

// checkChunks relies on each record being synced before the next is begun.
func checkChunks(files vfs.FS, path string) error {
	f, err := files.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(f)
	if err != nil {
		return err
	}
	good := 0
	for size := chunkSize(data); size > 0; size = chunkSize(data[good:]) {
		good += size
		if padding := manifestBlockSize - good%manifestBlockSize; padding < chunkHeaderSize {
			good = min(good+padding, len(data))
		}
	}
	for rest := data[good:]; len(rest) >= chunkHeaderSize; rest = rest[1:] {
		if kind := rest[chunkHeaderSize-1]; (kind == wholeRecord || kind == startOfRecord) && chunkSize(rest) > 0 {
			return fmt.Errorf("%s has a bad record at byte %d, and good ones after it", path, good)
		}
	}
	return nil
}

// chunkSize is 0 unless data begins with a good chunk.
func chunkSize(data []byte) int {
	if len(data) < chunkHeaderSize {
		return 0
	}
	size := chunkHeaderSize + int(binary.LittleEndian.Uint16(data[4:]))
	if size > len(data) {
		return 0
	}
	sum := crc32.Checksum(data[chunkHeaderSize-1:size], crc32.MakeTable(crc32.Castagnoli))
	if binary.LittleEndian.Uint32(data) != bits.RotateLeft32(sum, 17)+0xa282ead8 {
		return 0
	}
	return size
}
