package rowset

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
)

// SignerSize is the size in bytes of a blob's signer.
const SignerSize = 20

// The fields of the protobuf messages that never vary.
const (
	blobTxTrailer   = field3 + "\x04BLOB"
	wrapperTrailer  = field3 + "\x04INDX"
	shareVersionOne = "\x18\x01"
)

// Blob is data that lies in a namespace of its own.
type Blob struct {
	Namespace Namespace
	Data      []byte // not empty
	Signer    []byte // empty, or SignerSize bytes, which makes its shares version 1
}

// BlobTx is a transaction that carries blobs, in Celestia's encoding.
type BlobTx struct {
	Tx    []byte // for the application; may be empty
	Blobs []Blob // at least one
}

// Encode returns the transaction's bytes, or the reason why it is not valid.
func (t BlobTx) Encode() ([]byte, error) {
	if len(t.Blobs) == 0 {
		return nil, errors.New("a blob transaction needs at least one blob")
	}
	for i, blob := range t.Blobs {
		if err := blob.validate(); err != nil {
			return nil, fmt.Errorf("blob %d: %w", i, err)
		}
	}
	return t.encode(), nil
}

func (b Blob) validate() error {
	if len(b.Data) == 0 {
		return errors.New("it has no data")
	}
	if len(b.Signer) != 0 && len(b.Signer) != SignerSize {
		return fmt.Errorf("its signer has %d bytes, not %d", len(b.Signer), SignerSize)
	}
	return b.Namespace.Validate()
}

func (t BlobTx) encode() []byte {
	b := appendField(make([]byte, 0, t.shape().size), field1, t.Tx)
	for _, blob := range t.Blobs {
		b = appendNumber(append(b, field2...), blob.shape().messageSize())
		b = appendField(b, field1, blob.Namespace[1:]) // the version, 0, is left out
		b = appendField(b, field2, blob.Data)
		if len(blob.Signer) > 0 {
			b = appendField(append(b, shareVersionOne...), field5, blob.Signer)
		}
	}
	return append(b, blobTxTrailer...)
}

// ParseBlobTx reports whether tx is exactly what [BlobTx.Encode] gives for some
// transaction, and returns that. Any other bytes are a plain transaction. The
// result shares memory with tx.
func ParseBlobTx(tx []byte) (BlobTx, bool) {
	body, ok := bytes.CutSuffix(tx, []byte(blobTxTrailer))
	if !ok {
		return BlobTx{}, false
	}
	r := wireReader{rest: body}
	t := BlobTx{Tx: r.field(field1)}
	for len(r.rest) > 0 {
		blob, ok := parseBlob(r.field(field2))
		if !ok {
			return BlobTx{}, false
		}
		t.Blobs = append(t.Blobs, blob)
	}
	if len(t.Blobs) == 0 {
		return BlobTx{}, false
	}
	return t, true
}

func parseBlob(message []byte) (blob Blob, ok bool) {
	r := wireReader{rest: message}
	id := r.field(field1)
	copy(blob.Namespace[1:], id)
	blob.Data = r.field(field2)
	if r.skip(shareVersionOne) {
		if blob.Signer = r.field(field5); len(blob.Signer) != SignerSize {
			return Blob{}, false
		}
	}
	return blob, r.finished() && len(id) == NamespaceSize-1 && blob.Namespace.holdsBlobs() && len(blob.Data) > 0
}

// A wrapper stands for a blob transaction in the square. It holds the inner
// transaction, and the index of the first share of each blob.

func wrapperSize(innerSize, indexesSize int) int {
	return fieldSize(innerSize) + fieldSize(indexesSize) + len(wrapperTrailer)
}

func encodeWrapper(inner, indexes []byte) []byte {
	b := make([]byte, 0, wrapperSize(len(inner), len(indexes)))
	return append(appendField(appendField(b, field1, inner), field2, indexes), wrapperTrailer...)
}

// parseWrapper yields the indexes one by one, since each can be a single byte.
func parseWrapper(wrapper []byte) (inner []byte, firstShares iter.Seq[int], err error) {
	r := wireReader{rest: wrapper}
	inner = r.field(field1)
	indexes := r.field(field2)
	check := wireReader{rest: indexes}
	for len(check.rest) > 0 {
		check.number(maxShares - 1)
	}
	if len(indexes) == 0 || check.failed || !r.skip(wrapperTrailer) || !r.finished() {
		return nil, nil, errors.New("a wrapper is malformed")
	}
	return inner, func(yield func(int) bool) {
		for r := (wireReader{rest: indexes}); len(r.rest) > 0; {
			if !yield(r.number(maxShares - 1)) {
				return
			}
		}
	}, nil
}

// unwrap returns the transaction that a wrapper stands for.
func unwrap(wrapper []byte, blobAt func(share int) (Blob, error)) ([]byte, error) {
	inner, firstShares, err := parseWrapper(wrapper)
	if err != nil {
		return nil, err
	}
	t := BlobTx{Tx: inner}
	for share := range firstShares {
		blob, err := blobAt(share)
		if err != nil {
			return nil, fmt.Errorf("blob at share %d: %w", share, err)
		}
		t.Blobs = append(t.Blobs, blob)
	}
	return t.encode(), nil
}
