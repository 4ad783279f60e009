package rowset

import (
	"bytes"
	"errors"
	"testing"
)

func TestVerifyRowAcceptsOnlyTheRowOfItsRoot(t *testing.T) {
	codec := NewCodec()
	set, err := codec.Encode(txsFilling(8, 5, 1))
	must(t, err)
	rows := set.DataRows()
	for _, row := range rows {
		must(t, codec.VerifyRow(set.Header(), row))
	}
	altered := bytes.Clone(rows[0].Data)
	altered[len(altered)-1]++
	for name, row := range map[string]Row{
		"altered":   {Index: 0, Data: altered},
		"misplaced": {Index: 1, Data: rows[0].Data},
		"short":     {Index: 0, Data: rows[0].Data[1:]},
		"empty":     {Index: 0},
		"negative":  {Index: -1, Data: rows[0].Data},
		"beyond":    {Index: 16, Data: rows[0].Data},
	} {
		if err := codec.VerifyRow(set.Header(), row); !errors.Is(err, ErrBadRow) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, header := range []*DAHeader{nil, {}, {RowRoots: make([]Root, 6), ColumnRoots: make([]Root, 6)}} {
		if codec.VerifyRow(header, rows[0]) == nil {
			t.Error("a malformed DAHeader was accepted")
		}
	}
}
