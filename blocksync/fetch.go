package blocksync

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

var errWindowFull = errors.New("the download window is full")

// fetch is one request to one peer.
type fetch struct {
	peer    *source
	request protocols.SyncRequest
	started time.Time
	// allowance is the weight that its blocks may have together. The first may
	// exceed it if it is one of the two that the node needs next.
	allowance int
	isNext    bool
	cancel    context.CancelCauseFunc

	received atomic.Int64 // bytes so far
	complete atomic.Bool  // the peer has done its part

	// Written by the downloader, and read once it has finished.
	status   *protocols.SyncStatus
	blocks   []*catchup.Block
	weight   int
	heaviest int // of the blocks seen, kept or not
	took     time.Duration
	err      error
}

func (f *fetch) isLie() bool { return errors.Is(f.err, protocols.ErrInvalid) }

func (f *fetch) mayExceed() bool { return f.isNext && len(f.blocks) == 0 }

// download keeps the whole blocks that came before any failure.
func (s *Syncer) download(ctx context.Context, f *fetch) {
	f.err = s.exchange(ctx, f)
	if f.err != nil && !f.isLie() && ctx.Err() != nil {
		f.err = context.Cause(ctx)
	}
	f.took = time.Since(f.started)
	f.complete.Store(true)
	if f.isLie() || len(f.blocks) == 0 {
		return
	}
	// The costly half of verification, done here in parallel. The applier gives
	// the verdict, once it knows each height's validators.
	commits := make([]*chain.Commit, 0, 2*len(f.blocks))
	for _, b := range f.blocks {
		commits = append(commits, b.Commit, b.Head.LastCommit)
	}
	s.o.Verifier.Remember(commits, s.o.Executor.State().NextValidators)
}

// exchange asks for blocks on a spare stream if it can. The peer may have closed
// that, as older releases do after every answer, and is then asked on a new one.
func (s *Syncer) exchange(ctx context.Context, f *fetch) error {
	if f.request.Count > 0 {
		if stream := f.peer.spares.take(); stream != nil {
			if err := s.exchangeOn(ctx, stream, f); f.received.Load() > 0 || ctx.Err() != nil {
				return err
			}
		}
	}
	stream, err := s.o.Host.Libp2p().NewStream(network.WithNoDial(ctx, "the host chooses peers"),
		f.peer.id, s.o.Host.ProtocolID(protocols.SyncProtocol))
	if err != nil {
		return err
	}
	return s.exchangeOn(ctx, stream, f)
}

func (s *Syncer) exchangeOn(ctx context.Context, stream network.Stream, f *fetch) error {
	reset := func() { _ = stream.Reset() }
	unwatch := context.AfterFunc(ctx, reset)
	defer func() {
		if unwatch() && len(f.blocks) > 0 && len(f.blocks) == f.request.Count {
			f.peer.spares.put(stream)
		} else {
			reset()
		}
	}()

	client, status, err := protocols.RequestSync(meteredStream{stream, f}, s.o.GenesisHash, f.request)
	if err != nil {
		return err
	}
	f.status = &status
	for i := range int64(f.request.Count) {
		b, err := s.readBlock(client, f, f.request.From+i)
		if errors.Is(err, io.EOF) && len(f.blocks) > 0 {
			return nil // a server may stop early
		}
		if err != nil {
			return err
		}
		f.blocks = append(f.blocks, b)
	}
	return nil
}

// readBlock ties every byte to the commit's block ID. It does not extend the
// square: a quorum has checked its encoding, and the rows' roots bind the data.
func (s *Syncer) readBlock(client *protocols.SyncClient, f *fetch, height int64) (*catchup.Block, error) {
	head, commit, err := client.Block(height)
	if err != nil {
		return nil, err
	}
	if err := head.Validate(); err != nil {
		return nil, protocols.Invalid(err)
	}
	if err := s.screen(head, commit); err != nil {
		return nil, err
	}
	dataRows := s.o.Codec.DataRows(head.DAHeader)
	weight := weigh(head, commit, dataRows)
	f.heaviest = max(f.heaviest, weight)
	if f.weight+weight > f.allowance && !f.mayExceed() {
		return nil, errWindowFull
	}

	b := &catchup.Block{Head: head, Commit: commit, Rows: make([]rowset.Row, dataRows)}
	for i := range b.Rows {
		b.Rows[i].Index = i
		if b.Rows[i].Data, err = client.Row(); err != nil {
			return nil, err
		}
		if err := s.o.Codec.VerifyRow(head.DAHeader, b.Rows[i]); err != nil {
			return nil, protocols.Invalid(err)
		}
	}
	f.weight += weight
	return b, nil
}

// screen keeps a made-up block from costing more than a real one. The very next
// one shows its commit first. A later one that is too wide for today's limit has
// to wait, since the blocks before it may raise that.
func (s *Syncer) screen(head *chain.Head, commit *chain.Commit) error {
	state := s.o.Executor.State()
	if head.Header.Height == state.Height() {
		return catchup.VerifyCommit(s.o.Verifier, state, commit)
	}
	if head.DAHeader.Width() > state.Params.MaxWidth() {
		return errWindowFull
	}
	return nil
}

// weigh is more than a block takes on the wire, and about what it takes in
// memory. It goes by content, so padding a frame adds nothing.
func weigh(head *chain.Head, commit *chain.Commit, dataRows int) int {
	signatures := max(len(commit.Signatures), len(head.LastCommit.Signatures)) + len(head.Evidence)
	weight := signatures*signatureWeight + head.DAHeader.Width()*(5*rowset.RootSize+dataRows*rowset.ShareSize) + head.AttackBytes()
	for i := range commit.Signatures {
		weight += len(commit.Signatures[i].Extension)
	}
	return weight
}

// meteredStream counts a fetch's bytes, and holds them to its allowance, so
// that not even an unfinished frame can outgrow the window.
type meteredStream struct {
	network.Stream
	fetch *fetch
}

func (m meteredStream) Read(p []byte) (int, error) {
	f := m.fetch
	if f.request.Count > 0 && f.received.Load() > int64(f.allowance) && !f.mayExceed() {
		return 0, errWindowFull
	}
	n, err := m.Stream.Read(p)
	f.received.Add(int64(n))
	return n, err
}
