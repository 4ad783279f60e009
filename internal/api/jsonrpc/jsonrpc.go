package jsonrpc

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/rowcast/rowcast/internal/api/escape"
)

// request is one call. It points into its message.
type request struct {
	id     []byte // JSON, as it was sent; nil in a notification
	method string
	params jsonArguments
}

// parseRequest gives the id, if there is a valid one, even with an error.
func parseRequest(text []byte) (request, error) {
	var r request
	if text[0] != '{' {
		return r, errors.New("a call must be a JSON object")
	}
	var method []byte
	for key, value := range members(text) {
		switch {
		case isNull(value):
		case bytes.EqualFold(key, []byte("id")):
			r.id = value
		case bytes.EqualFold(key, []byte("method")):
			method = value
		case bytes.EqualFold(key, []byte("params")):
			r.params = value
		}
	}
	if r.id != nil && !isQuoted(r.id) && !isNumber(r.id) {
		return request{}, errors.New(`"id" must be a string or a number`)
	}
	name, err := unquote(method)
	if err != nil {
		return r, errors.New(`"method" must be a string`)
	}
	r.method = string(name)
	return r, nil
}

// call runs a route. A panic costs only this call.
func (s *Server) call(ctx context.Context, method string, args arguments) (res Result, failure *Error) {
	r, ok := s.service.Routes[method]
	if !ok {
		return nil, noMethod(method)
	}
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("an RPC call panicked", "route", method, "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
			res, failure = nil, internalError(errors.New("the call panicked; the node's log has the cause"))
		}
	}()
	// The wait is here, where the call holds no turn.
	if res, failure = r.run(ctx, s, args); failure != nil && failure.cause != nil && s.service.Retry != nil && s.service.Retry(ctx, failure.cause) {
		return r.run(ctx, s, args)
	}
	return res, failure
}

func writeResponse(out *bufio.Writer, id []byte, res Result, failure *Error) {
	put(out, `{"jsonrpc":"2.0","id":`)
	if id == nil {
		put(out, "null")
	}
	putBytes(out, id)
	if failure != nil {
		put(out, `,"error":`)
		putBytes(out, plainJSON(failure))
	} else {
		put(out, `,"result":`)
		res.WriteJSON(out)
	}
	put(out, "}")
}

// A bufio.Writer keeps its first error for Flush, so writes need no checks.

func put(out *bufio.Writer, text string) { _, _ = out.WriteString(text) }

// putBytes passes on large text in pieces, each of which gets its own deadline.
func putBytes(out *bufio.Writer, text []byte) {
	for ; len(text) > bufferBytes; text = text[bufferBytes:] {
		_, _ = out.Write(text[:bufferBytes])
	}
	_, _ = out.Write(text)
}

func putBase64(out *bufio.Writer, data []byte) {
	const pieceSize = 3 << 10 // whole groups of three bytes need no padding
	put(out, `"`)
	for piece := range slices.Chunk(data, pieceSize) {
		if out.Available() < base64.StdEncoding.EncodedLen(len(piece)) && out.Flush() != nil {
			return
		}
		putBytes(out, base64.StdEncoding.AppendEncode(out.AvailableBuffer(), piece))
	}
	put(out, `"`)
}

// plainJSON encodes the types that cannot fail to encode.
func plainJSON[T string | *Error](v T) []byte {
	text, _ := json.Marshal(v)
	return escape.JSON(text)
}
