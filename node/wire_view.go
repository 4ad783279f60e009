package node

import (
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/blocksync"
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/metrics"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/node/internal/parts"
	"github.com/rowcast/rowcast/node/internal/watch"
)

// view is the open node, as its status, its page and its metrics read it.
type view struct {
	*data
	*execution
	*endpoint
	*deciders
	watch  *watch.Node
	uptime *uptime.Record

	txs, blockBytes atomic.Int64 // committed since New
	lastBlockBytes  int64        // for the listeners that come after countBlock
}

// openView also starts the watches that tell the operator what is wrong.
func openView(b *base, d *data, x *execution, n *endpoint, c *deciders, state chain.State) *view {
	w := &watch.Node{
		Dir: b.dir, Genesis: d.genesis.Genesis, Timeouts: b.cfg.Consensus.timeouts(), Key: d.key, Signer: d.signer,
		App: x.app.Conns, Executor: x.executor, Host: n.host, Engine: c.engine, Syncer: c.syncer, Log: b.log,
		PeersSetting: b.cfg.name("p2p.bootstrap"),
	}
	w.SeeState(state)
	x.commits.listen(func(c executor.Committed) { w.SeeState(c.State) })
	b.parts.Go(parts.Deciders, "the watch on progress", w.Progress)
	b.parts.Go(parts.Deciders, "the watch for a halt", w.Halt)
	if d.signer != nil {
		b.parts.Go(parts.Deciders, "the watch on signing", w.Signing)
	}
	v := &view{data: d, execution: x, endpoint: n, deciders: c, watch: w, uptime: openUptime(b, d, x, state)}
	x.commits.listen(v.countBlock)
	return v
}

func openUptime(b *base, d *data, x *execution, state chain.State) *uptime.Record {
	b.parts.Opening("the record of recent blocks")
	var self *chain.Address
	if d.signer != nil {
		self = new(d.signer.PubKey().Address())
	}
	record := uptime.Load(d.store, state.LastHeight, self)
	x.commits.listen(func(c executor.Committed) { record.OnCommit(c.Block.Head, c.State.LastValidators) })
	return record
}

func (v *view) countBlock(c executor.Committed) {
	size := proto.Size(c.Block.ToProto())
	for _, tx := range c.Block.Txs {
		size += len(tx)
	}
	v.lastBlockBytes = int64(size)
	v.blockBytes.Add(v.lastBlockBytes)
	v.txs.Add(int64(len(c.Block.Txs)))
}

func (v *view) silence() watch.Silence { return watch.Judge(v.key, v.signer, v.executor.State) }

func (v *view) isCatchingUp() bool { return catchingUp(v.syncer.Progress(), v.engine.Status()) }

func catchingUp(sync blocksync.Progress, engine consensus.Status) bool {
	return sync.Active || engine.Behind
}

func (v *view) snapshot() metrics.Snapshot {
	silence := v.silence()
	return metrics.Snapshot{
		NotSigning: silence.Reason != "", KeyElsewhere: silence.IsKeyElsewhere(), Signer: v.remoteSigner(),
		State: v.executor.State(), Consensus: v.engine.Status(), Sync: v.syncer.Progress(), Traffic: v.host.Traffic(),
		Txs: v.txs.Load(), BlockBytes: v.blockBytes.Load(), PendingTxs: v.pool.Len(), PendingBytes: v.pool.Bytes(),
		StoreBase: v.store.Base(), Stored: v.store.DiskBytes(),
		Connected: v.host.Libp2p().Network().Peers(), Uptime: v.uptime.View(), Mempool: v.pool.Counts(),
	}
}
