package datastore

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/url"
	"strconv"

	"github.com/rowcast/rowcast/chain"
)

const (
	versionKey = "/version"
	genesisKey = "/genesis"
	stateKey   = "/state"
)

// A table is a run of keys that begin with a height, so that any span of
// heights is one key range.
type table string

const (
	blocks     table = "/blocks/"
	rows       table = "/rows/"
	metas      table = "/metas/"
	commits    table = "/commits/"
	results    table = "/results/"
	validators table = "/validators/"
	params     table = "/params/"
	times      table = "/times/"
	offences   table = "/offences/"
	traces     table = "/traces/"
)

// at is the key of height, and sorts before every longer key of that height. A
// negative height sorts after all real ones.
func (t table) at(height int64) string {
	return string(t) + hex.EncodeToString(binary.BigEndian.AppendUint64(nil, uint64(height)))
}

func (t table) heightOf(key []byte) (int64, error) {
	digits := key[len(t):min(len(key), len(t)+16)]
	height, err := strconv.ParseInt(string(digits), 16, 64)
	if err != nil {
		return 0, damaged(string(key), err)
	}
	return height, nil
}

// A span is the keys from start up to, but not including, end.
type span struct{ start, end string }

// last sorts after every character that a key may hold.
const last = "\xff"

func under(prefix string) span { return span{prefix, prefix + last} }

func (t table) all() span                 { return under(string(t)) }
func (t table) from(height int64) span    { return span{t.at(height), string(t) + last} }
func (t table) through(height int64) span { return span{string(t), t.at(height) + last} }

func (t table) between(from, below int64) span { return span{t.at(from), t.at(below)} }

func blockKey(height int64, hash chain.Hash) string {
	return blocks.at(height) + "/" + hex.EncodeToString(hash[:])
}

func rowKey(height int64, data chain.DataID, index int) string {
	return fmt.Sprintf("%s/%x/%04x", rows.at(height), data.Root[:], index)
}

func offenceKey(o chain.Offence) string {
	key := offences.at(o.Height) + "/" + hex.EncodeToString(o.Validator[:])
	if o.Attack {
		key += "/attack"
	}
	return key
}

func hashKey(hash chain.Hash) string { return "/hashes/" + hex.EncodeToString(hash[:]) }

// namespaceKey makes one path segment of any name, "" and ".." included.
func namespaceKey(name string) string { return "/x/_" + url.PathEscape(name) }
