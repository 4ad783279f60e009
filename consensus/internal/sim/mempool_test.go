package sim

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// mempool stands in for transaction gossip: it gets a share of each new block's
// transactions just before the block is proposed.
type mempool struct {
	share  float64
	hashes []chain.Hash
	txs    [][]byte
}

func (m *mempool) Scan(visit func(*chain.Hash, []byte)) {
	for i, tx := range m.txs {
		visit(&m.hashes[i], tx)
	}
}

func (m *mempool) Stock() (bytes int64) {
	for _, tx := range m.txs {
		bytes += int64(len(tx))
	}
	return bytes
}

func (m *mempool) Has(hash chain.Hash) bool { return slices.Contains(m.hashes, hash) }
func (*mempool) Yield() func()              { return func() {} }
func (*mempool) Drain(context.Context)      {}
func (*mempool) Hold(int64, []chain.Hash)   {}

func (w *world) gossipTxs(txs [][]byte) [][]byte {
	const kept = 100
	for _, tx := range txs {
		hash := sha256.Sum256(tx)
		for _, n := range w.nodes {
			if m := &n.mempool; w.chance(m.share) {
				old := max(len(m.txs)-kept, 0)
				m.hashes, m.txs = append(m.hashes[old:], hash), append(m.txs[old:], tx)
			}
		}
	}
	return txs
}

// chooseLoad makes blocks that are empty, rejected by the application, pushed
// whole, pulled and striped. Large ones are costly, so most runs have few.
func (w *world) chooseLoad() {
	sizes := pick(w, [][]int{
		{0, 0, 0, 0, 13, 100, 100, 100, 100, 1500},
		{0, 0, 0, 0, 13, 100, 100, 100, 1500, 7000},
		{0, 0, 13, 100, 100, 1500, 7000, 7000, 20_000, 70_000},
	})
	w.blockTxs = func() [][]byte { return w.randomTxs(pick(w, sizes)) }
}

// randomTxs returns about so many bytes of transactions, with blobs now and then.
func (w *world) randomTxs(size int) (txs [][]byte) {
	count := 1
	if size >= 7000 {
		count = pick(w, []int{1, 10, 40})
	}
	for i := 0; size > 0 && i < count; i++ {
		tx := w.randomBytes(size / count)
		if size == 20_000 && 2*i >= count {
			namespace, err := rowset.NewNamespace([]byte{1, byte(w.rand.IntN(3))})
			w.check(err)
			tx, err = rowset.BlobTx{Tx: tx[:20], Blobs: []rowset.Blob{{Namespace: namespace, Data: tx[20:]}}}.Encode()
			w.check(err)
		}
		txs = append(txs, tx)
	}
	return w.gossipTxs(txs)
}
