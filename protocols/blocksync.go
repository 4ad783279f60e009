package protocols

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/protocols/pb"
	"github.com/rowcast/rowcast/rowset"
)

const (
	// SyncProtocol is the name in blocksync's protocol ID.
	SyncProtocol = "blocksync"
	// MaxSyncCount is the most blocks that one request may ask for.
	MaxSyncCount = 512

	maxSyncControlBytes = 256
	maxSyncRowBytes     = rowset.MaxWidth*rowset.ShareSize + 16
	// maxSyncBlockBytes leaves 32 MiB for a commit's vote extensions.
	maxSyncBlockBytes = MaxHeadBytes + 32<<20
	syncWriteBuffer   = 64 << 10
)

// ErrNoBlock is a server's word that it does not have a height.
var ErrNoBlock = errors.New("peer does not have the block")

// SyncRequest asks for Count blocks from a height on, or for the status alone.
type SyncRequest struct {
	From  int64
	Count int
}

// SyncStatus is the range of heights that a peer claims to serve.
type SyncStatus struct{ Base, Height int64 }

// SyncClient makes one request on a stream. Its errors wrap ErrInvalid if the
// server is at fault.
type SyncClient struct{ frames *frameReader }

// RequestSync sends a request, and reads the status that begins its answer.
func RequestSync(stream io.ReadWriter, genesis chain.Hash, r SyncRequest) (*SyncClient, SyncStatus, error) {
	if err := writeFrame(stream, &pb.SyncRequest{GenesisHash: genesis[:], From: r.From, Count: uint32(r.Count)}); err != nil {
		return nil, SyncStatus{}, err
	}
	c := &SyncClient{newFrameReader(stream)}
	var response pb.SyncResponse
	if err := c.frames.read(&response, maxSyncControlBytes); err != nil {
		return nil, SyncStatus{}, err
	}
	p := response.GetStatus()
	if p == nil || p.GetBase() < 0 || p.GetBase() > p.GetHeight() {
		return nil, SyncStatus{}, Invalid(errors.New("the answer begins with no valid status"))
	}
	return c, SyncStatus{p.GetBase(), p.GetHeight()}, checkGenesis(p.GetGenesisHash(), genesis)
}

// Block reads the head and commit of the next height, whose rows follow. The
// commit names the head, but nothing is verified. The error is io.EOF if the
// server has ended its answer early, as it may after any block.
func (c *SyncClient) Block(height int64) (*chain.Head, *chain.Commit, error) {
	var response pb.SyncResponse
	if err := c.frames.read(&response, maxSyncBlockBytes); err != nil {
		return nil, nil, err
	}
	if response.GetNoBlock() == height {
		return nil, nil, ErrNoBlock
	}
	head, headErr := chain.HeadFromProto(response.GetBlock().GetHead())
	commit, commitErr := chain.CommitFromProto(response.GetBlock().GetCommit())
	if err := errors.Join(headErr, commitErr); err != nil {
		return nil, nil, Invalid(fmt.Errorf("block %d: %w", height, err))
	}
	if head.Header.Height != height || commit.BlockID != head.ID() {
		return nil, nil, Invalid(fmt.Errorf("block %d is of another height, or came with another's commit", height))
	}
	return head, commit, nil
}

// Row reads the shares of the current block's next data row.
func (c *SyncClient) Row() ([]byte, error) {
	var response pb.SyncResponse
	if err := c.frames.read(&response, maxSyncRowBytes); err != nil {
		return nil, err
	}
	if len(response.GetRow()) == 0 {
		return nil, Invalid(errors.New("a block lacks rows"))
	}
	return response.GetRow(), nil
}

// SyncServer answers one request. Nothing need be sent until Flush.
type SyncServer struct {
	w   *bufio.Writer
	buf []byte
}

// AcceptSync reads a request, and begins its answer with the status. A client
// of another genesis is sent only that, and the error, which wraps ErrInvalid,
// comes once it has hung up or the stream's read deadline has passed.
func AcceptSync(stream io.ReadWriter, genesis chain.Hash, status SyncStatus) (*SyncServer, SyncRequest, error) {
	var p pb.SyncRequest
	frames := newFrameReader(stream)
	if err := frames.read(&p, maxSyncControlBytes); err != nil {
		return nil, SyncRequest{}, err
	}
	r := SyncRequest{From: p.GetFrom(), Count: int(p.GetCount())}
	if r.Count > MaxSyncCount || r.Count > 0 && (r.From < 1 || r.From+MaxSyncCount < r.From) {
		return nil, r, Invalid(fmt.Errorf("request for %d blocks from height %d", r.Count, r.From))
	}
	refusal := checkGenesis(p.GetGenesisHash(), genesis)
	if refusal != nil {
		r.Count = 0 // the status tells the client why
	}
	size := maxSyncControlBytes
	if r.Count > 0 {
		size = syncWriteBuffer
	}
	s := &SyncServer{w: bufio.NewWriterSize(stream, size)}
	err := s.write(&pb.SyncResponse{Kind: &pb.SyncResponse_Status{
		Status: &pb.SyncStatus{GenesisHash: genesis[:], Base: status.Base, Height: status.Height},
	}})
	if err != nil || refusal == nil {
		return s, r, err
	}
	if err := s.Flush(); err != nil {
		return s, r, err
	}
	frames.awaitHangUp()
	return s, r, refusal
}

// Block sends a head and its commit. Its data rows must follow.
func (s *SyncServer) Block(head *chain.Head, commit *chain.Commit) error {
	response := &pb.SyncResponse{Kind: &pb.SyncResponse_Block{Block: &pb.SyncBlock{Head: head.ToProto(), Commit: commit.ToProto()}}}
	if size := proto.Size(response); size > maxSyncBlockBytes {
		// The client would take it for a lie.
		return fmt.Errorf("block %d has a head and commit of %d bytes, and a frame holds %d", head.Header.Height, size, maxSyncBlockBytes)
	}
	return s.write(response)
}

// Row sends the next data row.
func (s *SyncServer) Row(shares []byte) error {
	return s.write(&pb.SyncResponse{Kind: &pb.SyncResponse_Row{Row: shares}})
}

// NoBlock ends the answer at a height that we do not have.
func (s *SyncServer) NoBlock(height int64) error {
	return s.write(&pb.SyncResponse{Kind: &pb.SyncResponse_NoBlock{NoBlock: height}})
}

// Flush sends what is buffered.
func (s *SyncServer) Flush() error { return s.w.Flush() }

func (s *SyncServer) write(response *pb.SyncResponse) (err error) {
	if s.buf, err = appendFrame(s.buf[:0], response); err == nil {
		_, err = s.w.Write(s.buf)
	}
	return err
}
