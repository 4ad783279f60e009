// Package blockjson finds a block's transactions in the JSON that people have
// at hand.
package blockjson

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/internal/home/textfile"
)

// MaxSize bounds a file: it leaves room for the largest square in base64, saved
// as UTF-16.
const MaxSize = 512 << 20

// layer is any of the objects around the transactions in an answer of the RPC.
type layer struct {
	Txs    txList
	Data   *layer
	Block  *layer
	Result *layer
}

// txList tells a null list, which an empty block may have, from a missing one.
type txList struct {
	present bool
	txs     []*string
}

func (l *txList) UnmarshalJSON(text []byte) error {
	l.present = true
	if err := textfile.UnmarshalJSON(text, &l.txs); err != nil {
		return fmt.Errorf("txs is not a list of base64 strings: %w", err)
	}
	return nil
}

// Txs reads base64 transactions from a list, from an object's "txs", or from a
// block, alone or in an answer of the RPC.
func Txs(text []byte) ([][]byte, error) {
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("[")) {
		var list txList
		if err := list.UnmarshalJSON(text); err != nil {
			return nil, err
		}
		return list.decode()
	}
	var root layer
	if err := textfile.UnmarshalJSON(text, &root); err != nil {
		return nil, err
	}
	for l := &root; l != nil; l = cmp.Or(l.Result, l.Block, l.Data) {
		if l.Txs.present {
			return l.Txs.decode()
		}
	}
	return nil, errors.New(`found no "txs": want {"txs": ["BASE64", ...]} or a block from the RPC`)
}

func (l *txList) decode() ([][]byte, error) {
	txs := make([][]byte, len(l.txs))
	for i, text := range l.txs {
		if text == nil {
			return nil, fmt.Errorf("txs[%d] is null, want base64", i)
		}
		var err error
		if txs[i], err = base64.StdEncoding.DecodeString(*text); err != nil {
			return nil, fmt.Errorf("txs[%d] is not base64: %w", i, err)
		}
	}
	return txs, nil
}
