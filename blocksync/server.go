package blocksync

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/protocols"
	"github.com/rowcast/rowcast/rowset"
)

// server answers requests on libp2p's goroutines. It shares nothing with
// consensus but the store, and leaves half of the cores to it.
type server struct {
	o       Options
	clients *lru.Cache[peer.ID, *client]
	readers chan struct{} // a token for each read of the store in progress
	buffers sync.Pool     // of readBytes

	ctx      context.Context // ends when the server stops
	cancel   context.CancelFunc
	mu       sync.Mutex // orders handlers' starts with the stop
	handlers sync.WaitGroup
}

// client is one peer's allowance.
type client struct {
	streams chan struct{}
	bytes   *rate.Limiter
}

func newServer(o Options) *server {
	s := &server{o: o, readers: make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))}
	s.buffers.New = func() any { return new([readBytes]byte) }
	s.clients, _ = lru.New[peer.ID, *client](knownClients) // fails only for a size below 1
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// stop returns once no handler uses the store.
func (s *server) stop() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.handlers.Wait()
}

// admit returns nil if the peer has too many streams, or the server has stopped.
func (s *server) admit(id peer.ID) *client {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, ok := s.clients.Get(id)
	if !ok {
		c = &client{make(chan struct{}, streamsPerPeer), rate.NewLimiter(rate.Limit(cmp.Or(s.o.ServeRate, DefaultServeRate)), serveBurst)}
		s.clients.Add(id, c)
	}
	if s.ctx.Err() != nil || len(c.streams) == cap(c.streams) {
		return nil
	}
	c.streams <- struct{}{} // there is room, and only admit fills it
	s.handlers.Add(1)
	return c
}

func (s *server) handle(stream network.Stream) {
	id := stream.Conn().RemotePeer()
	c := s.admit(id)
	if c == nil {
		_ = stream.Reset()
		return
	}
	defer s.handlers.Done()
	defer func() { <-c.streams }()
	defer context.AfterFunc(s.ctx, func() { _ = stream.Reset() })()

	err := s.serve(pacedStream{stream, bufio.NewReader(stream), s.ctx, c})
	if err == nil {
		_ = stream.Close()
		return
	}
	_ = stream.Reset()
	if errors.Is(err, protocols.ErrInvalid) {
		s.o.Host.Ban(id, err)
	}
}

// serve answers requests until one asks for no blocks, or does not get them all.
func (s *server) serve(stream pacedStream) error {
	for {
		if isWhole, err := s.answer(stream); err != nil || !isWhole || !stream.awaitRequest() {
			return err
		}
	}
}

func (s *server) answer(stream pacedStream) (isWhole bool, err error) {
	if err := cmp.Or(stream.pay(blockCost), stream.SetReadDeadline(time.Now().Add(ioTimeout))); err != nil {
		return false, err
	}
	height := s.o.Store.Height()
	status := protocols.SyncStatus{Base: min(s.o.Store.Base(), height), Height: height}
	out, request, err := protocols.AcceptSync(stream, s.o.GenesisHash, status)
	if err != nil {
		return false, err
	}
	h, end := request.From, request.From+int64(request.Count)
	for sent := int64(0); h < end && sent < maxAnswerBytes; h++ {
		var b storedBlock
		err := s.read(func() error { return b.load(s.o.Store, h) })
		if errors.Is(err, datastore.ErrNotFound) {
			return false, cmp.Or(out.NoBlock(h), out.Flush())
		}
		if err != nil {
			return false, err
		}
		if err := cmp.Or(stream.pay(blockCost), s.send(out, b)); err != nil {
			return false, err
		}
		sent += b.meta.Size
	}
	return h == end && request.Count > 0, out.Flush()
}

type storedBlock struct {
	meta   datastore.Meta
	head   *chain.Head
	commit *chain.Commit
}

func (b *storedBlock) load(store *datastore.Store, height int64) (err error) {
	if b.meta, err = store.Meta(height); err != nil {
		return err
	}
	if b.head, err = store.Head(height); err != nil {
		return err
	}
	b.commit, err = store.Commit(height)
	return err
}

// send loads rows a few at a time, so a stream holds little however large the block.
func (s *server) send(out *protocols.SyncServer, b storedBlock) error {
	if err := out.Block(b.head, b.commit); err != nil || b.meta.DataRows == 0 {
		return err
	}
	buffer := s.buffers.Get().(*[readBytes]byte)
	defer s.buffers.Put(buffer)
	data := b.meta.ID.Data
	size := data.Width() * rowset.ShareSize
	for first := 0; first < b.meta.DataRows; first += readBytes / size {
		rows := buffer[:min(readBytes, (b.meta.DataRows-first)*size)]
		if err := s.read(func() error { return s.o.Store.ReadRows(b.commit.Height, data, first, rows) }); err != nil {
			return err
		}
		for row := range slices.Chunk(rows, size) {
			if err := out.Row(row); err != nil {
				return err
			}
		}
	}
	return nil
}

// read waits for its turn at the store.
func (s *server) read(load func() error) error {
	select {
	case s.readers <- struct{}{}:
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
	defer func() { <-s.readers }()
	err := load()
	if err != nil && !errors.Is(err, datastore.ErrNotFound) {
		s.o.Logger.Error("cannot serve a peer from the store", "err", err)
	}
	return err
}

// pacedStream writes no faster than its peer's allowance.
type pacedStream struct {
	network.Stream
	requests *bufio.Reader
	ctx      context.Context
	*client
}

func (p pacedStream) Read(data []byte) (int, error) { return p.requests.Read(data) }

// awaitRequest reports whether another has begun. It comes before the status is taken, which would go stale.
func (p pacedStream) awaitRequest() bool {
	if p.SetReadDeadline(time.Now().Add(awaitStream)) != nil {
		return false
	}
	_, err := p.requests.Peek(1)
	return err == nil
}

func (p pacedStream) pay(bytes int) error { return p.bytes.WaitN(p.ctx, bytes) }

func (p pacedStream) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		chunk := data[written:min(written+serveBurst, len(data))]
		if err = cmp.Or(p.pay(len(chunk)), p.SetWriteDeadline(time.Now().Add(ioTimeout))); err == nil {
			_, err = p.Stream.Write(chunk)
			written += len(chunk)
		}
	}
	return written, err
}
