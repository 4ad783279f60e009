package index

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/internal/comet"
)

func TestSearchUnderstandsEveryCondition(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	long := strings.Repeat("x", 2*maxText) + "needle"
	f.commit("epoch n=1", "pay to=ann n=5; pay to=bob n=70", "pay to=ann n=70 _memo=hi; msg kind=send")
	f.commit("")
	f.commit("epoch n=2", "pay to=bob n=1.5; pay n=-3", "pay n=100000000000000000000001 to="+long, "due on=2026-01-02 at=2026-01-02T03:00:00Z")
	f.catchUp()
	for query, want := range map[string]string{
		"pay.to='ann'":                          "1/0 1/1",
		"pay.to='an'":                           "",
		"pay.n=70":                              "1/0 1/1",
		"pay.to='ann' AND pay.n=70":             "1/1",
		"pay.to='ann' AND msg.kind='send'":      "1/1",
		"pay.n>5 AND pay.n<70":                  "",
		"pay.n>=5 AND pay.n<70":                 "1/0",
		"pay.n<=1.5 AND pay.n>1":                "3/0",
		"pay.n<0":                               "",
		"pay.n>100000000000000000000000":        "3/1",
		"pay.n>100000000000000000000001":        "",
		"pay.to CONTAINS 'o'":                   "1/0 3/0",
		"pay.to CONTAINS 'needle'":              "3/1",
		"msg.kind EXISTS":                       "1/1",
		"pay._memo EXISTS":                      "",
		"due.on=DATE 2026-01-02":                "3/2",
		"due.at<TIME 2026-01-02T03:00:01Z":      "3/2",
		"due.at>TIME 2026-01-02T03:00:00Z":      "",
		"tx.height=1":                           "1/0 1/1",
		"tx.height='1'":                         "1/0 1/1",
		"tx.height=1.5":                         "",
		"tx.height>1":                           "3/0 3/1 3/2",
		"tx.height<3":                           "1/0 1/1",
		"tx.height>99999999999999999999":        "",
		"tx.height>=2 AND pay.to='bob'":         "3/0",
		"tx.height<=2 AND pay.to EXISTS":        "1/0 1/1",
		byHash("pay to=bob n=1.5; pay n=-3"):    "3/0",
		byHash("other"):                         "",
		"block.height>0":                        "1/0 2/0 3/0",
		"block.height>1.5 AND block.height<2.5": "2/0",
		"block.height=4":                        "",
		"epoch.n=2":                             "3/0",
		"epoch.n<9 AND block.height<3":          "1/0",
	} {
		f.expect(query, want)
	}
}

func TestEventTextIsNeverKeySyntax(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	values := []string{"", "a", "a/", "a/1/0", "a/../b", "b", "a\x00", "a\x00\x00\x00\x00\x00\x00\x00\x01", "é"}
	var txs []string
	for _, value := range values {
		txs = append(txs, "e k="+value)
	}
	f.commit("", append(txs, "e k\x00\x01a=a", "tx height=7")...)
	f.catchUp()
	for i, value := range values {
		f.expect("e.k='"+value+"'", fmt.Sprint("1/", i))
	}
	f.expect("tx.height=7", "")
}

func TestARepeatedTransactionIsFoundWhereItSucceeded(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	for _, code := range []uint32{1, 0, 1} {
		f.save([][]byte{[]byte("once"), []byte("never")}, &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{Code: code}, {Code: 2}}})
	}
	f.catchUp()
	f.expect(byHash("once"), "2/0")
	f.expect(byHash("never"), "3/1")
}

func TestABroadSearchIsRefusedAndANarrowOneIsNot(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	common := &abci.ExecTxResult{Events: parseEvents("e once=1;" + strings.Repeat("e often=1;", MaxScanned/MaxMatches))}
	f.save(slices.Repeat([][]byte{{1}}, MaxMatches+1), &abci.ResponseFinalizeBlock{TxResults: slices.Repeat([]*abci.ExecTxResult{common}, MaxMatches+1)})
	f.commit("", "e often=1 rare=1")
	f.catchUp()
	for query, want := range map[string]error{"tx.height>0": errMatches, "e.once=1": errMatches, "e.often=1": errScanned} {
		if _, err := f.search(query); !errors.Is(err, want) {
			t.Errorf("%s: got error %v, want %v", query, err, want)
		}
	}
	f.expect("e.often=1 AND e.rare=1", "2/0")
	f.expect("e.often=1 AND tx.height=2", "2/0")
}

func TestANumberIsLookedUpWithoutReadingItsNeighbours(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	txs := []string{"e n=5stake", "e n=05"}
	for i := range 2000 {
		txs = append(txs, fmt.Sprint("e n=", 5000+i))
	}
	f.commit("", txs...)
	f.catchUp()
	q, err := comet.ParseQuery("e.n=5")
	check(t, err)
	s := f.newSearch(t.Context(), txSpace)
	if found, err := s.run(q, "tx.height", nil, nil); err != nil || show(found) != "1/0 1/1" || s.scanned >= len(txs) {
		t.Errorf("got %q and error %v, after reading %d entries", show(found), err, s.scanned)
	}
}

func TestEveryExecutedTransactionIsFoundAfterACrash(t *testing.T) {
	fs := vfs.NewCrashableMem()
	f := newFixture(t, fs)
	var crashes []vfs.FS
	crash := func() { crashes = append(crashes, fs.CrashClone(vfs.CrashCloneCfg{})) }
	for height := 1; height <= 4; height++ {
		f.OnCommit(f.commit("", fmt.Sprint("e h=", height)))
		check(t, f.store.Sync())
		crash()
		if height%2 == 0 {
			f.catchUp()
			crash()
			check(t, f.store.Sync())
			crash()
		}
	}
	for _, files := range crashes {
		after := &fixture{t: t, store: openStore(t, files)}
		after.reopen()
		after.catchUp()
		after.expect("e.h EXISTS", "1/0 2/0 3/0 4/0"[:4*after.store.Height()-1])
		after.expect(byHash(fmt.Sprint("e h=", after.store.Height())), fmt.Sprint(after.store.Height(), "/0"))
	}
}

func TestARollbackLeavesNothingOfTheUndoneResults(t *testing.T) {
	for _, executedAgainFirst := range []bool{false, true} {
		f := newFixture(t, vfs.NewMem())
		first := f.commit("", "e v=first")
		before := f.chain.State
		f.commit("epoch n=1", "e v=old")
		f.catchUp()

		f.saveResults(before, first.Results)
		if !executedAgainFirst {
			f.reopen()
			f.catchUp()
			f.expect("tx.height>0", "1/0")
		}
		f.saveResults(f.chain.State, &abci.ResponseFinalizeBlock{TxResults: []*abci.ExecTxResult{{Events: parseEvents("e v=new")}}})
		if executedAgainFirst {
			f.reopen()
		}
		f.catchUp()
		f.expect("e.v='old'", "")
		f.expect("epoch.n=1", "")
		f.expect("e.v='new'", "2/0")
		f.expect("e.v='first'", "1/0")
	}
}

func TestPruneDeletesEveryKeyOfItsHeights(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	for height := 1; height <= 5; height++ {
		txs := []string{"e v=same", "e v=" + strings.Repeat("x", 2*maxText)}
		for i := range 1000 { // enough for several writes
			txs = append(txs, fmt.Sprintf("e v=%0400d", i))
		}
		f.commit("epoch n=1", txs...)
	}
	f.catchUp()
	before := f.storedHeights()
	check(t, f.Prune(t.Context(), 5))
	if after := f.storedHeights(); len(after) != 1 || after[5] != before[5] {
		t.Errorf("keys by height went from %v to %v, want only those of 5", before, after)
	}
	f.expect(byHash("e v=same"), "5/0")
	f.expect("block.height>0", "5/0")
}

func TestALaggingIndexSkipsWhatIsPruned(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	for range 3 {
		f.OnCommit(f.commit("", "e v=1"))
	}
	check(t, f.Prune(t.Context(), 3))
	f.catchUp()
	if heights := f.storedHeights(); len(heights) != 1 || heights[3] == 0 {
		t.Errorf("keys by height are %v, want only those of 3", heights)
	}
}

// BenchmarkIndex writes blocks with the kvstore's events to the disk.
func BenchmarkIndex(b *testing.B) {
	for _, count := range []int{0, 40_000} {
		b.Run(fmt.Sprint("txs=", count), func(b *testing.B) {
			b.Chdir(b.TempDir())
			f := newFixture(b, vfs.Default)
			c := f.commit("")
			c.Block.Txs, c.Results.TxResults = make([][]byte, count), make([]*abci.ExecTxResult, count)
			for b.Loop() {
				if count > 0 {
					b.StopTimer()
					for i := range count {
						c.Block.Txs[i] = fmt.Appendf(nil, "%d-%d=%080d", i, f.Height(), 0)
						c.Results.TxResults[i] = &abci.ExecTxResult{Events: parseEvents(fmt.Sprintf("app creator=rowcast key=%d-%d", i, f.Height()))}
					}
					b.StartTimer()
				}
				c.Block.Header.Height = f.Height() + 1
				f.OnCommit(c)
				check(b, f.advance())
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "blocks/s")
			b.ReportMetric(float64(b.N*count)/b.Elapsed().Seconds(), "txs/s")
		})
	}
}
