package signer

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
)

// LastHeight returns the height at which the sign state at path last signed, or
// 0. It refuses what [Open] refuses, and changes nothing.
func LastHeight(fs vfs.FS, path string, key chain.PubKey, chainID string) (int64, error) {
	me, err := newOwner(key, chainID)
	if err != nil {
		return 0, err
	}
	s, err := readStateFile(fs, path, me)
	if err != nil {
		return 0, fmt.Errorf("sign state %s: %w", path, err)
	}
	return s.Memory.last().Height, nil
}

func readStateFile(fs vfs.FS, path string, user owner) (state, error) {
	if err := checkSize(fs, path); err != nil {
		return state{}, err
	}
	handle, err := fs.Open(path)
	if err != nil {
		return state{}, err
	}
	defer handle.Close()
	s, err := (&stateFile{File: handle}).load()
	if err != nil {
		return state{}, err
	}
	return s, s.Owner.admit(user)
}
