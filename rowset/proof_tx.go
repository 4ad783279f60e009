package rowset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// A transaction's proof shows the shares of its unit, from the one in which the
// length prefix begins. That share's header says where its first unit begins,
// and the lengths lead from there to ours. So the bytes are a whole unit, and
// not something inside another that looks like one.

// ProveTx returns the proof of the transaction at an index, for [VerifyTx]. It
// loads the rows of that transaction, and those in which earlier ones begin.
func (p *Prover) ProveTx(index int) ([]byte, error) {
	if index < 0 {
		return nil, fmt.Errorf("there is no transaction %d", index)
	}
	w := p.newProof(txProof)
	c, count := unitCursor{proof: w}, 0
	for _, namespace := range []string{txNamespace, wrapperNamespace} {
		if err := c.nextSequence(namespace); err != nil {
			return nil, err
		}
		for ; c.offset < c.size; count++ {
			u, err := c.nextUnit()
			if err != nil {
				return nil, err
			}
			if count < index {
				continue
			}
			if err := w.unit(u, namespace == wrapperNamespace); err != nil {
				return nil, err
			}
			return w.out, nil
		}
	}
	return nil, fmt.Errorf("there is no transaction %d in a square of %d", index, count)
}

// unitPlace is where a unit lies.
type unitPlace struct {
	first, shares int // its span
	earlier       int // units that begin before it in the first share
	length        int
}

// unitCursor walks the compact sequences by their length prefixes alone.
type unitCursor struct {
	proof        *proofWriter
	first        int // share of the sequence's start
	offset, size int // in the sequence
	last         unitPlace
}

// nextSequence moves to what follows the present sequence, which is empty
// unless it has the namespace.
func (c *unitCursor) nextSequence(namespace string) error {
	*c = unitCursor{proof: c.proof, first: c.first + compactShares(c.size)}
	if width := c.proof.coder.width; c.first >= width*width {
		return nil
	}
	share, err := c.proof.share(c.first)
	if err == nil && inNamespace(share, namespace) {
		c.size = int(min(binary.BigEndian.Uint32(share[sequenceLenOffset:]), maxShares*ShareSize))
	}
	return err
}

func (c *unitCursor) ReadByte() (byte, error) {
	share, err := c.proof.share(c.first + compactShareOf(c.offset))
	if err != nil {
		return 0, err
	}
	b := share[compactHeaderSize+(c.offset+sequenceLenSize)%compactPayloadSize]
	c.offset++
	return b, nil
}

func (c *unitCursor) nextUnit() (unitPlace, error) {
	u := unitPlace{first: c.first + compactShareOf(c.offset)}
	if c.offset > 0 && u.first == c.last.first {
		u.earlier = c.last.earlier + 1
	}
	length, err := binary.ReadUvarint(c)
	if err != nil {
		return unitPlace{}, err
	}
	if c.offset > c.size || length > uint64(c.size-c.offset) {
		return unitPlace{}, fmt.Errorf("%w: a unit runs past the end of its sequence", ErrBadSquare)
	}
	u.length = int(length)
	c.offset += u.length
	u.shares = c.first + compactShareOf(c.offset-1) + 1 - u.first
	c.last = u
	return u, nil
}

// unit writes the proof of a unit, and of the blobs that a wrapper points at.
func (w *proofWriter) unit(u unitPlace, isWrapper bool) error {
	w.number(u.earlier)
	if err := w.span(u.first, u.shares); err != nil {
		return err
	}
	if !isWrapper {
		if u.length == 0 {
			return w.span(0, 1)
		}
		return nil
	}

	run := make(shareRun, u.shares)
	for i := range run {
		run[i], _ = w.share(u.first + i) // span has loaded it
	}
	wrapper, _, err := run.unitAfter(u.earlier, wrapperNamespace)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrBadSquare, err)
	}
	_, firsts, err := parseWrapper(wrapper)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrBadSquare, err)
	}
	for first := range firsts {
		if err := w.blob(first); err != nil {
			return err
		}
	}
	return nil
}

func (w *proofWriter) blob(first int) error {
	share, err := w.share(first)
	if err != nil {
		return err
	}
	shape, err := sparseShape(share)
	if err != nil {
		return fmt.Errorf("%w: blob at share %d: %w", ErrBadSquare, first, err)
	}
	return w.span(first, shape.shares())
}

// unitAfter returns the unit that follows some earlier ones which begin in the
// run's first share, and how many of the run's bytes come after it.
func (r shareRun) unitAfter(earlier int, namespace string) (unit []byte, after int, err error) {
	content := make([]byte, 0, r.len()*compactPayloadSize)
	for i := range r.len() {
		share := r.at(i)
		if !inNamespace(share, namespace) {
			return nil, 0, fmt.Errorf("a share of namespace %v does not belong to the transaction", Namespace(share))
		}
		from := compactHeaderSize + int(share[infoOffset]&infoStartsSequence)*sequenceLenSize
		if i == 0 {
			offset := binary.BigEndian.Uint32(share[from-unitOffsetSize:])
			if offset < uint32(from) || offset >= ShareSize {
				return nil, 0, errors.New("no transaction begins in the first share")
			}
			from = int(offset)
		}
		content = append(content, share[from:]...)
	}
	for range earlier + 1 {
		var ok bool
		if unit, content, ok = cutUnit(content); !ok {
			return nil, 0, errors.New("the transaction runs past the shares that are shown")
		}
	}
	return unit, len(content), nil
}

// VerifyTx checks that tx is one whole transaction, blobs included, of the valid
// square with the data root, or gives [ErrBadProof]. The proof does not show the
// transaction's index.
func VerifyTx(dataRoot [32]byte, tx, proof []byte) error {
	return verify(dataRoot, txProof, proof, func(r *proofReader) error {
		proved, err := r.tx()
		if err == nil && !bytes.Equal(proved, tx) {
			err = errors.New("it is of another transaction")
		}
		return err
	})
}

func (r *proofReader) tx() ([]byte, error) {
	earlier := r.number(compactPayloadSize - 1)
	first, run, err := r.span()
	if err != nil {
		return nil, err
	}
	if inNamespace(run.at(0), wrapperNamespace) {
		wrapper, _, err := run.unitAfter(earlier, wrapperNamespace)
		if err != nil {
			return nil, err
		}
		return unwrap(wrapper, r.blob)
	}
	tx, after, err := run.unitAfter(earlier, txNamespace)
	if err != nil || len(tx) > 0 {
		return tx, err
	}
	return nil, r.withinSequence((first+run.len())*compactPayloadSize - sequenceLenSize - after)
}

// withinSequence checks that the plain transactions take at least size bytes.
// Nothing else tells an empty transaction from the zeros after the last one.
func (r *proofReader) withinSequence(size int) error {
	first, run, err := r.span()
	if err != nil {
		return err
	}
	if first != 0 || uint32(size) > binary.BigEndian.Uint32(run.at(0)[sequenceLenOffset:]) {
		return errors.New("it shows unused space, not an empty transaction")
	}
	return nil
}

func (r *proofReader) blob(want int) (Blob, error) {
	first, run, err := r.span()
	if err != nil {
		return Blob{}, err
	}
	if first != want {
		return Blob{}, fmt.Errorf("share %d is shown instead", first)
	}
	shape, err := run.blobShapeAt(0)
	if err != nil {
		return Blob{}, err
	}
	return run.readSparse(0, shape), nil
}
