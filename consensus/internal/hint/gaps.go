package hint

import (
	"cmp"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

const (
	// gapBytes is where a gap ends, unless it is a single transaction.
	gapBytes = 64 << 10
	// txOverhead is what a transaction costs to ask for and to frame.
	txOverhead = 5
)

// Gap is one request's worth of unknown transactions.
type Gap struct {
	Indexes []uint32 // rising
	Bytes   int
}

// gaps chooses the unknown transactions to ask for, given the rows that are held.
func (d *Draft) gaps(held chain.Bits) (gaps []Gap, completed chain.Bits) {
	completed = d.cheapRows(held)
	for i, shape := range d.shapes {
		if !d.isUnknown(i) || !slices.ContainsFunc(d.sketch.RowsOf(i), completed.Has) {
			continue
		}
		if n := len(gaps); n == 0 || len(gaps[n-1].Indexes) == protocols.MaxWantedTxs || gaps[n-1].Bytes+shape.Size() > gapBytes {
			gaps = append(gaps, Gap{})
		}
		gap := &gaps[len(gaps)-1]
		gap.Indexes, gap.Bytes = append(gap.Indexes, uint32(i)), gap.Bytes+shape.Size()
	}
	return gaps, completed
}

// cheapRows returns the rows that lack clearly less than a row's bytes. It
// takes the cheapest, up to a quarter of the block: rows come from all peers at
// once, but transactions only from those that are done, at first the proposer.
func (d *Draft) cheapRows(held chain.Bits) chain.Bits {
	costs := make([]int, d.sketch.DataRows())
	for i, shape := range d.shapes {
		if d.isUnknown(i) {
			rows := slices.DeleteFunc(d.sketch.RowsOf(i), held.Has)
			for _, row := range rows {
				costs[row] += (shape.Size() + txOverhead + len(rows) - 1) / len(rows)
			}
		}
	}
	rowBytes := d.sketch.Width() * rowset.ShareSize
	var rows []int
	for row, cost := range costs {
		if cost > 0 && cost <= rowBytes*3/4 {
			rows = append(rows, row)
		}
	}
	slices.SortStableFunc(rows, func(a, b int) int { return cmp.Compare(costs[a], costs[b]) })

	cheap, budget := chain.NewBits(held.Len()), max(len(costs)*rowBytes/4, gapBytes)
	for _, row := range rows {
		if budget -= costs[row]; budget < 0 {
			break
		}
		cheap.Set(row)
	}
	return cheap
}
