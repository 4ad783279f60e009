package jsonrpc

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
)

// MaxBatch is the most calls that one request may hold.
const MaxBatch = 10_000

// message is one call or a batch, as valid JSON.
type message struct {
	calls iter.Seq[[]byte] // a list could take ten times the memory of the text
	batch bool
}

func parseMessage(text []byte) (message, *Error) {
	text = bytes.TrimPrefix(text, []byte("\uFEFF"))
	if !json.Valid(text) {
		return message{}, parseError(json.Unmarshal(text, new(struct{})))
	}
	text = bytes.TrimSpace(text)
	if text[0] != '[' {
		return message{calls: slices.Values([][]byte{text})}, nil
	}
	count := 0
	for range elements(text) {
		if count++; count > MaxBatch {
			return message{}, invalidRequest(fmt.Errorf("a batch may hold at most %d calls", MaxBatch))
		}
	}
	if count == 0 {
		return message{}, invalidRequest(errors.New("the batch is empty"))
	}
	return message{calls: elements(text), batch: true}, nil
}

// answer runs a message's calls one after another, so that a client's
// transactions keep their order, and writes each response before the next call.
func (s *Server) answer(ctx context.Context, m message, out *bufio.Writer) {
	answered, begun := false, false
	ws, _ := ctx.Value(socketKey{}).(*socket)
	for text := range m.calls {
		var res Result
		var failure *Error
		r, err := parseRequest(text)
		switch {
		case err != nil:
			failure = invalidRequest(err)
		case begun && ctx.Err() != nil:
			failure = internalError(context.Cause(ctx))
		default:
			if ws != nil {
				ws.callID = r.id
			}
			res, failure = s.call(ctx, r.method, r.params)
		}
		if begun = true; err == nil && r.id == nil {
			release(res)
			continue
		}
		if answered {
			put(out, ",")
		} else if m.batch {
			put(out, "[")
		}
		answered = true
		writeResponse(out, r.id, res, failure)
		release(res)
		if _, err := out.Write(nil); err != nil {
			return // the client has gone
		}
	}
	if m.batch && answered {
		put(out, "]")
	}
}
