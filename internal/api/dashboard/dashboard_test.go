package dashboard

import (
	"slices"
	"strings"
	"testing"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
)

func TestEachRowShowsHowItCame(t *testing.T) {
	s := consensus.Square{Data: chain.DataID{Rows: 8}, DataRows: 3, FromPeers: chain.NewBits(8), FromMempool: chain.NewBits(8)}
	s.FromMempool.Set(0)
	s.FromPeers.Set(1)
	s.FromPeers.Set(5)
	want := "mempool data missing padding missing parity missing missing"
	for _, s.Complete = range []bool{false, true} {
		if got := viewSquare(s).Rows; !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("got %v, want %s", got, want)
		}
		want = strings.ReplaceAll(want, "missing", "computed")
	}
}

func TestPreviewIsVisibleTextOrHex(t *testing.T) {
	for data, want := range map[string]string{
		"name=Zoë":                     "name=Zoë",
		"a\x00":                        "0x6100",
		"\u202etxt":                    "0xE280AE747874",
		strings.Repeat("a", 95) + "é!": strings.Repeat("a", 95) + "…",
		strings.Repeat("\xff", 49):     "0x" + strings.Repeat("FF", 48) + "…",
	} {
		if got := preview([]byte(data)); got != want {
			t.Errorf("%q gives %q, want %q", data, got, want)
		}
	}
}

func TestHistoryKeepsOnlyTheLatestBlocks(t *testing.T) {
	var received int64
	d := New(Node{Received: func() int64 { received += 10; return received }})
	for height := range int64(3 * keptPoints) {
		d.OnCommit(&chain.Block{Head: &chain.Head{Header: chain.Header{Height: height + 1}}, Txs: [][]byte{[]byte("four")}})
	}
	points := d.history()
	if last := points[len(points)-1]; len(points) != keptPoints || last.Height != 3*keptPoints || last.Bytes != 4 || last.Received != 10 {
		t.Errorf("%d points, ending in %+v", len(points), last)
	}
}
