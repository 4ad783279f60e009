package dashboard

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

const (
	shownItems   = 100 // of transactions, and of namespaces
	previewBytes = 96
)

type blockView struct {
	Height     int64           `json:"height"`
	Hash       string          `json:"hash"`
	Time       time.Time       `json:"time"`
	Width      int             `json:"width"`
	TxCount    int             `json:"txCount"`
	Txs        []txView        `json:"txs"`
	Namespaces []namespaceView `json:"namespaces"`
}

type txView struct {
	Hash    string `json:"hash"`
	Bytes   int    `json:"bytes"`
	Preview string `json:"preview"`
}

type namespaceView struct {
	ID    string `json:"id"`
	Blobs int    `json:"blobs"`
	Bytes int    `json:"bytes"`
}

func (d *Dashboard) block(height int64) (blockView, error) {
	block, err := d.node.Block(height)
	if err != nil {
		return blockView{}, err
	}
	view := blockView{
		Height: height, Hash: block.Header.Hash().String(), Time: block.Header.Time, Width: block.DAHeader.Width(),
		TxCount: len(block.Txs), Txs: []txView{}, Namespaces: []namespaceView{},
	}
	namespaces := map[rowset.Namespace]namespaceView{}
	for i, tx := range block.Txs {
		shown := tx
		if blobTx, ok := rowset.ParseBlobTx(tx); ok && d.node.Genesis.Params.Format == rowset.Blobs {
			shown = blobTx.Blobs[0].Data
			for _, blob := range blobTx.Blobs {
				sum := namespaces[blob.Namespace]
				namespaces[blob.Namespace] = namespaceView{Blobs: sum.Blobs + 1, Bytes: sum.Bytes + len(blob.Data)}
			}
		}
		if i < shownItems {
			view.Txs = append(view.Txs, txView{chain.Hash(sha256.Sum256(tx)).String(), len(tx), preview(shown)})
		}
	}
	sorted := slices.SortedFunc(maps.Keys(namespaces), func(a, b rowset.Namespace) int { return bytes.Compare(a[:], b[:]) })
	for _, ns := range sorted[:min(len(sorted), shownItems)] {
		view.Namespaces = append(view.Namespaces, namespaceView{preview(bytes.TrimLeft(ns[:], "\x00")), namespaces[ns].Blobs, namespaces[ns].Bytes})
	}
	return view, nil
}

// preview is the start of some bytes: as they are if they are visible text, and otherwise in hex.
func preview(data []byte) string {
	end := min(len(data), previewBytes)
	for end < len(data) && end > previewBytes-utf8.UTFMax && !utf8.RuneStart(data[end]) {
		end--
	}
	text := string(data[:end])
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		end = min(len(data), previewBytes/2)
		text = fmt.Sprintf("0x%X", data[:end])
	}
	if end < len(data) {
		text += "…"
	}
	return text
}
