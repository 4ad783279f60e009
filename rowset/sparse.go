package rowset

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A sparse sequence holds one blob: its signer, if it has one, and then its
// data. The sequence length counts only the data.
const (
	sparsePayloadSize = ShareSize - sequenceLenOffset

	// subtreeRootThreshold is Celestia's bound on the subtree roots that commit
	// to one blob, from which its alignment follows.
	subtreeRootThreshold = 64
)

// blobShape is all that decides where a blob lies.
type blobShape struct {
	namespace Namespace
	version   byte // of its shares: 1 with a signer, else 0
	size      int
}

func (b Blob) shape() blobShape {
	return blobShape{namespace: b.Namespace, version: byte(len(b.Signer) / SignerSize), size: len(b.Data)}
}

func (s blobShape) signerSize() int { return int(s.version) * SignerSize }

// messageSize returns the size of the blob's protobuf message.
func (s blobShape) messageSize() int {
	return fieldSize(NamespaceSize-1) + fieldSize(s.size) + int(s.version)*len(shareVersionOne) + fieldSize(s.signerSize())
}

func (s blobShape) shares() int {
	return ceilDiv(sequenceLenSize+s.signerSize()+s.size, sparsePayloadSize)
}

// alignment returns the power of two that divides the index of the first share.
func (s blobShape) alignment() int {
	shares, alignment := s.shares(), 1
	for alignment*subtreeRootThreshold < shares && alignment*alignment < shares {
		alignment *= 2
	}
	return alignment
}

// writeSparse writes a blob at the start of zeroed shares.
func writeSparse(shares []byte, blob Blob) {
	info := blob.shape().version << 1
	copy(shares, blob.Namespace[:])
	shares[infoOffset] = info | infoStartsSequence
	binary.BigEndian.PutUint32(shares[sequenceLenOffset:], uint32(len(blob.Data)))
	payload := shares[sequenceLenOffset+sequenceLenSize : ShareSize]
	payload = payload[copy(payload, blob.Signer):]
	for rest := blob.Data[copy(payload, blob.Data):]; len(rest) > 0; {
		shares = shares[ShareSize:]
		copy(shares, blob.Namespace[:])
		shares[infoOffset] = info
		rest = rest[copy(shares[sequenceLenOffset:ShareSize], rest):]
	}
}

// sparseShape reads the header of the share that starts a sparse sequence. The
// size is 0 if the share is padding.
func sparseShape(share []byte) (blobShape, error) {
	s := blobShape{namespace: Namespace(share), version: share[infoOffset] >> 1}
	size := binary.BigEndian.Uint32(share[sequenceLenOffset:])
	switch {
	case share[infoOffset]&infoStartsSequence == 0:
		return blobShape{}, errors.New("the share does not start a sequence")
	case s.version > 1:
		return blobShape{}, fmt.Errorf("share version %d is unknown", s.version)
	case size > maxShares*ShareSize:
		return blobShape{}, fmt.Errorf("no square holds %d bytes", size)
	}
	s.size = int(size)
	return s, s.namespace.Validate()
}

// blobShapeAt returns the shape of the blob that starts at a share of the run
// and ends within it.
func (r shareRun) blobShapeAt(first int) (blobShape, error) {
	if first >= r.len() {
		return blobShape{}, errors.New("there is no such share")
	}
	s, err := sparseShape(r.at(first))
	switch {
	case err != nil:
		return blobShape{}, err
	case s.size == 0:
		return blobShape{}, errors.New("the share is padding")
	case s.shares() > r.len()-first:
		return blobShape{}, fmt.Errorf("it takes %d shares, and %d are left", s.shares(), r.len()-first)
	}
	return s, nil
}

// readSparse returns a copy of the blob whose shape blobShapeAt gave. Like
// readCompact, it does not look at the headers of later shares.
func (r shareRun) readSparse(first int, s blobShape) Blob {
	payload := make([]byte, s.signerSize()+s.size)
	r.readPayload(payload, first, sequenceLenOffset)
	blob := Blob{Namespace: s.namespace, Data: payload[s.signerSize():]}
	if s.version == 1 {
		blob.Signer = payload[:SignerSize:SignerSize]
	}
	return blob
}
