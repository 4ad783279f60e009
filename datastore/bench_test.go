package datastore

import (
	"testing"

	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// BenchmarkSave stores heights on the disk as a node that is catching up does,
// with a sync every 32.
func BenchmarkSave(b *testing.B) {
	for _, size := range []struct {
		name string
		txs  int
	}{{"empty", 0}, {"1MiB", 1024}, {"7MiB", 7 * 1024}} {
		b.Run(size.name, func(b *testing.B) {
			s := must(Open(b.TempDir(), Options{}))
			defer s.Close()
			c := chaintest.New(b, 1, 1, 1, 1)
			c.Next()
			state := c.State
			block, set, commit := c.Next(randomTxs(1, size.txs, 1024)...)
			outcome, dataRows := setGas(-1), set.DataRows()
			b.SetBytes(int64(size.txs) * 1024)
			for b.Loop() {
				block.Header.Height = state.Height()
				commit.Height, commit.BlockID = state.Height(), block.ID()
				state = step(state, outcome)
				check(b, s.SaveBlock(block, dataRows))
				check(b, s.SaveCommit(commit))
				check(b, s.SaveState(state, nil))
				if state.LastHeight%32 == 0 {
					check(b, s.Sync())
				}
			}
			b.ReportMetric(float64(s.db.DB.Metrics().DiskSpaceUsage())/float64(b.N), "disk-B/op")
		})
	}
}
