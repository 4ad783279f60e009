// Package rowset turns transactions into an erasure-coded square, and rebuilds
// them from any sufficient set of its rows.
//
// Transactions are packed into k×k shares, Q0, which a Reed-Solomon code
// extends to 2k×2k:
//
//	Q0 | Q1
//	---+---
//	Q2 | Q3
//
// A [DAHeader] holds the namespaced Merkle root of every row and column. Its
// hash is the block's data root, and equals Celestia's for the same square.
//
// A [Row] is the left half of an extended row; the receiver derives the right
// half to check it. Trailing rows of Q0 that hold only padding are known by
// their roots and never travel, so a square with m rows of data is rebuilt from
// any m of those and the k rows of Q2. A [RowSet] collects and checks them.
//
// In the format [Blobs], a [BlobTx] puts data in a [Namespace] of its choice. A
// [Packer] chooses transactions that fit a square, and a [Sketch] makes rows
// from those of a square's transactions that are at hand.
//
// A [Prover] proves a share, a transaction or all of a namespace against the data
// root alone, for [VerifyShare], [VerifyTx] and [VerifyNamespace].
package rowset

import "errors"

var (
	// ErrBadRow means that a row is not the one its header commits to. The
	// fault is the sender's, and says nothing about the square.
	ErrBadRow = errors.New("bad row")

	// ErrBadSquare means that no list of transactions encodes to the header.
	// The fault is the proposer's, and no other choice of rows would help.
	ErrBadSquare = errors.New("bad square")

	// ErrBadProof means that a proof does not show what it was asked to.
	ErrBadProof = errors.New("bad proof")

	// ErrTooFewRows means that more rows are needed to rebuild the square.
	ErrTooFewRows = errors.New("too few rows")

	// ErrTxOrder means that a plain transaction follows a blob transaction.
	ErrTxOrder = errors.New("transactions out of order")

	// ErrTooLarge means that a square would be wider than MaxWidth, or
	// than the limit that the caller gave.
	ErrTooLarge = errors.New("square too large")
)
