package jsonrpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

// What a request costs in memory, with all that is parsed and copied from it.
const (
	jsonCost   = 3  // for each byte
	fieldsCost = 6  // for each byte of a URL, headers or a form
	fieldBytes = 24 // that a header or a parameter counts for, besides its text

	// modestBytes is what a request of unknown length is first taken to have.
	modestBytes = 128 << 10

	maxFields = 5000 // more than the 4 KiB of a body that may be read with its headers
)

var (
	errStalled       = fmt.Errorf("%w, and this large request brought less than %d KiB in %v; try again", errBusy, progressBytes>>10, stallTimeout)
	errTooManyFields = fmt.Errorf("a request may have at most %d headers and parameters", maxFields)
)

// intake reads a request's head, its body or a WebSocket message. Once that proves
// large it claims room for the whole, so that few wait for more while they hold some.
type intake struct {
	ctx    context.Context
	src    io.Reader
	most   int64 // bytes that can come
	exact  bool  // whether that is its length
	fields bool  // whether it is parsed into a map, unlike JSON

	room         claim
	allowed      int64 // bytes that the room is for
	read, parts  int64
	lastProgress int64 // bytes read by then
	interrupted  atomic.Bool
}

// newIntake reads from src, which reads from conn. The caller must release its room.
func (s *Server) newIntake(ctx context.Context, conn net.Conn, src io.Reader, most int64) *intake {
	in := &intake{ctx: ctx, src: src, most: most}
	in.room = claim{budget: s.requests, interrupt: func() {
		in.interrupted.Store(true)
		_ = conn.SetReadDeadline(time.Now()) // it fails only if the connection is closed
	}}
	return in
}

func (in *intake) cost(read, parts int64) int64 {
	if in.fields {
		return (read + parts*fieldBytes) * fieldsCost
	}
	return read * jsonCost
}

func (in *intake) Read(p []byte) (int, error) {
	n, err := in.src.Read(p)
	if in.read += int64(n); in.fields {
		in.parts += int64(bytes.Count(p[:n], []byte("\n")) + bytes.Count(p[:n], []byte("&")))
	}
	switch {
	case in.interrupted.Load():
		return 0, errStalled
	case in.parts > maxFields:
		return 0, errTooManyFields
	case in.read > in.allowed && in.allowed <= in.most && in.read+in.parts*fieldBytes > smallRequestBytes:
		if in.allowed = in.most + 1; !in.exact && in.read <= modestBytes {
			in.allowed = min(in.allowed, modestBytes)
		}
		in.room.rest()
		if err := in.room.take(in.ctx, in.cost(in.allowed, maxFields)); err != nil {
			return 0, err
		}
		fallthrough
	case in.read-in.lastProgress >= progressBytes:
		in.lastProgress = in.read
		in.room.progress()
	}
	return n, err
}

// arrived gives back the room that was not needed. It always resizes the claim, which ends its watch for stalls.
func (in *intake) arrived() {
	if in.room.size > 0 {
		in.room.try(min(in.room.size-1, in.cost(in.read, in.parts)))
	}
}

// readAll gives an *http.MaxBytesError beyond in.most, which exact says is the length.
func (in *intake) readAll(exact bool) ([]byte, error) {
	first := int64(bytes.MinRead)
	if in.exact = exact; exact {
		first = min(in.most, smallRequestBytes) + 1
	}
	for text := make([]byte, 0, first); ; {
		n, err := in.Read(text[len(text):cap(text)])
		switch text = text[:len(text)+n]; {
		case in.read > in.most:
			return nil, &http.MaxBytesError{Limit: in.most}
		case errors.Is(err, io.EOF):
			in.arrived()
			return text, nil
		case err != nil:
			return nil, err
		case len(text) < cap(text):
		case exact:
			text = slices.Grow(text, int(in.most)+1-len(text))
		default:
			text = slices.Grow(text, min(len(text), int(in.most)+1-len(text)))
		}
	}
}
