package jsonrpc

import (
	"bufio"
	"bytes"
	"fmt"
)

// Result is an answer that can no longer fail.
type Result interface {
	WriteJSON(out *bufio.Writer) // out keeps its first error, so writes need no checks
	Size() int                   // roughly, the memory that it holds
}

// Encoded is JSON, or a piece of it, that is sent as it is.
type Encoded []byte

// Quote encodes a string.
func Quote(text string) Encoded { return plainJSON(text) }

// WriteJSON implements Result.
func (e Encoded) WriteJSON(out *bufio.Writer) { putBytes(out, e) }

// Size implements Result.
func (e Encoded) Size() int { return len(e) }

// InBase64 is bytes that become a JSON string as they are sent.
type InBase64 []byte

// WriteJSON implements Result.
func (b InBase64) WriteJSON(out *bufio.Writer) { putBase64(out, b) }

// Size implements Result.
func (b InBase64) Size() int { return len(b) }

// Joined is the pieces of one JSON value.
type Joined []Result

// WriteJSON implements Result.
func (j Joined) WriteJSON(out *bufio.Writer) {
	for _, piece := range j {
		piece.WriteJSON(out)
	}
}

// Size implements Result.
func (j Joined) Size() (total int) {
	for _, piece := range j {
		total += piece.Size()
	}
	return total
}

// With puts value in place of the first null of that name in the last piece, which is encoded.
// No string can be mistaken for the name, since its quotes would be escaped.
func (j Joined) With(name string, value Result) (Joined, error) {
	key, last := `"`+name+`":`, len(j)-1
	before, after, found := bytes.Cut(j[last].(Encoded), []byte(key+"null"))
	if !found {
		return nil, fmt.Errorf("encode the result: it has no place for %s", name)
	}
	return append(j[:last], Encoded(before), Encoded(key), value, Encoded(after)), nil
}
