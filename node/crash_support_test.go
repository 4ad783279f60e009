package node

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/app/executor"
)

// withFiles puts the store, the consensus log and the sign state on files.
func withFiles(files vfs.FS) Option { return func(n *Node) { n.files = files } }

func changesFiles(op errorfs.Op) bool {
	return op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFilePreallocate
}

// promises are what nodes have let the world see, and so may never take back.
type promises struct {
	votes     map[voteStep]chain.BlockID
	proposals map[voteStep]chain.BlockID
	blocks    map[int64]chain.BlockID
}

type voteStep struct {
	signer chain.Address
	height int64
	round  int32
	kind   chain.VoteType
}

// witness hears nodes' promises, and fails the test if two contradict each other.
type witness struct {
	t  *testing.T
	mu sync.Mutex
	promises
}

func newWitness(t *testing.T, before promises) *witness {
	w := &witness{t: t, promises: promises{map[voteStep]chain.BlockID{}, map[voteStep]chain.BlockID{}, map[int64]chain.BlockID{}}}
	maps.Copy(w.votes, before.votes)
	maps.Copy(w.proposals, before.proposals)
	maps.Copy(w.blocks, before.blocks)
	return w
}

func (w *witness) soFar() promises {
	w.mu.Lock()
	defer w.mu.Unlock()
	return promises{maps.Clone(w.votes), maps.Clone(w.proposals), maps.Clone(w.blocks)}
}

func hear[K comparable](w *witness, what string, heard map[K]chain.BlockID, key K, id chain.BlockID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if first, ok := heard[key]; ok && first != id {
		w.t.Errorf("two %s for %+v: %v and %v", what, key, first, id)
	}
	heard[key] = id
}

func (w *witness) attend(n *Node) {
	n.commits.listen(func(c executor.Committed) { hear(w, "blocks", w.blocks, c.Block.Header.Height, c.ID) })
	n.events.listen(func(e consensus.Event) {
		switch v := e.Vote; {
		case v != nil:
			hear(w, "votes", w.votes, voteStep{v.ValidatorAddress, v.Height, v.Round, v.Type}, v.BlockID)
		case e.Kind == "CompleteProposal":
			hear(w, "proposals", w.proposals, voteStep{height: e.Height, round: e.Round}, e.BlockID)
		}
	})
}

// A cut is what a crash would leave on the disk, and what was promised by then.
type cut struct {
	name     string
	files    *vfs.MemFS
	promised promises
	synced   bool // it has the synced data and no more
}

// cutter takes three cuts before each change to its files: with none of the
// unsynced data, with a random half, and with all, as after a kill. Of cuts that
// leave the same files it keeps the last, which has the most to answer for.
type cutter struct {
	files   *vfs.MemFS
	witness *witness

	mu      sync.Mutex
	random  *rand.Rand
	changes int
	cuts    []cut
	seen    map[[sha256.Size]byte]int // places in cuts
}

func newCutter(files *vfs.MemFS, w *witness) *cutter {
	return &cutter{files: files, witness: w, random: rand.New(rand.NewPCG(1, 2)), seen: map[[sha256.Size]byte]int{}}
}

func (c *cutter) wrap() vfs.FS {
	return errorfs.Wrap(c.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if changesFiles(op) {
			c.take(path.Base(op.Path))
		}
		return nil
	}))
}

func (c *cutter) take(file string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.changes++
	promised := c.witness.soFar()
	for _, percent := range []int{0, 50, 100} {
		left := c.files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: c.random})
		digest := sha256.New()
		if err := digestTree(digest, left, "/"); err != nil {
			c.witness.t.Error(err)
		}
		place, ok := c.seen[[sha256.Size]byte(digest.Sum(nil))]
		if !ok {
			place, c.cuts = len(c.cuts), append(c.cuts, cut{})
			c.seen[[sha256.Size]byte(digest.Sum(nil))] = place
		}
		name := fmt.Sprintf("before change %d to %s keeping %d%%", c.changes, file, percent)
		c.cuts[place] = cut{name, left, promised, percent == 0 || c.cuts[place].synced}
	}
}

func digestTree(digest io.Writer, files *vfs.MemFS, name string) error {
	info, err := files.Stat(name)
	if err != nil {
		return err
	}
	fmt.Fprintln(digest, name, info.Size())
	if !info.IsDir() {
		content, err := files.UnsafeGetFileDataBuffer(name)
		_, _ = digest.Write(content)
		return err
	}
	names, err := files.List(name)
	slices.Sort(names)
	for _, child := range names {
		err = errors.Join(err, digestTree(digest, files, path.Join(name, child)))
	}
	return err
}

// ledger is an application with storage of its own: a file with its height and
// a hash of every transaction and offence so far, which each Commit syncs.
type ledger struct {
	abci.BaseApplication
	files           vfs.FS
	path            string
	saved, finished ledgerTip
}

type ledgerTip struct {
	Height int64
	Hash   [sha256.Size]byte
}

func openLedger(files vfs.FS, path string) (*ledger, error) {
	l := &ledger{files: files, path: path}
	f, err := files.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return l, nil
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return l, binary.Read(f, binary.BigEndian, &l.saved)
}

func (l *ledger) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{LastBlockHeight: l.saved.Height, LastBlockAppHash: bytes.Clone(l.saved.Hash[:])}, nil
}

func (l *ledger) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	l.finished = ledgerTip{req.Height, sha256.Sum256(fmt.Append(l.saved.Hash[:], req.Txs, len(req.Misbehavior)))}
	resp, err := l.BaseApplication.FinalizeBlock(ctx, req)
	resp.AppHash = bytes.Clone(l.finished.Hash[:])
	return resp, err
}

func (l *ledger) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	f, err := l.files.Create(l.path+".tmp", vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(binary.Write(f, binary.BigEndian, l.finished), f.Sync(), f.Close()); err != nil {
		return nil, err
	}
	if err := l.files.Rename(l.path+".tmp", l.path); err != nil {
		return nil, err
	}
	dir, err := l.files.OpenDir(path.Dir(l.path))
	if err != nil {
		return nil, err
	}
	l.saved = l.finished
	return &abci.ResponseCommit{}, errors.Join(dir.Sync(), dir.Close())
}
