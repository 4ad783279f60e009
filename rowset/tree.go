package rowset

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/rowcast/rowcast/rowset/internal/lanes"
)

const (
	nodeMessageSize = 1 + 2*RootSize
	nodeBlocks      = 3
	pairSize        = nodeBlocks * lanes.BlockSize

	// columnBatch is how many columns are hashed together. Their top levels
	// share lanes, and their leaves share cache lines.
	columnBatch = 8
)

func (r *Root) minNamespace() []byte { return r[:NamespaceSize] }
func (r *Root) maxNamespace() []byte { return r[NamespaceSize : 2*NamespaceSize] }
func (r *Root) digest() *digest      { return (*digest)(r[2*NamespaceSize:]) }

func (r *Root) set(least, greatest []byte, d *digest) {
	copyShort(r.minNamespace(), least, NamespaceSize)
	copyShort(r.maxNamespace(), greatest, NamespaceSize)
	copyShort(r.digest()[:], d[:], sha256.Size)
}

func (r *Root) setParity(d *digest) {
	fillParity(r.minNamespace())
	fillParity(r.maxNamespace())
	copyShort(r.digest()[:], d[:], sha256.Size)
}

func (r *Root) startsWithParity() bool {
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(r[i:]) }
	return ^(word(0) & word(8) & word(16) & word(NamespaceSize-8)) == 0
}

// pair is two siblings, laid out as their parent's padded message.
type pair [pairSize]byte

func (p *pair) child(side int) *Root { return (*Root)(p[1+side*RootSize:]) }

// tree computes namespaced Merkle roots over 2k leaves without allocating.
//
// It does not refuse namespaces that are out of order: a row that matches its
// root was relayed honestly, and the layout check condemns its square.
type tree struct {
	*leafHasher
	pairs   []byte // one level of all the trees in hand: by position, then by tree
	parents [lanes.Count]digest
}

func newTree(width int) tree {
	t := tree{leafHasher: newLeafHasher(), pairs: make([]byte, width*columnBatch*pairSize)}
	for i := range width * columnBatch {
		t.pair(i)[0] = nodePrefix
		lanes.Pad(t.pair(i)[:], nodeMessageSize)
	}
	return t
}

func (t *tree) pair(i int) *pair { return (*pair)(t.pairs[i*pairSize:]) }

// node returns the node at a position in one of so many trees.
func (t *tree) node(position, tree, trees int) *Root {
	return t.pair(position>>1*trees + tree).child(position & 1)
}

// hashRow fills leaves with the digests of an extended row's cells and returns
// its root. An original row is one whose left half lies in Q0.
func (t *tree) hashRow(leaves []digest, left, right []byte, original bool) Root {
	width := len(leaves) / 2
	t.hashLeaves(leaves[:width], left, original)
	t.hashLeaves(leaves[width:], right, false)
	return t.joinRow(leaves, left, original)
}

// joinRow returns the root over a row's leaves.
func (t *tree) joinRow(leaves []digest, left []byte, original bool) Root {
	width := len(leaves) / 2
	for i := range leaves {
		if leaf := t.node(i, 0, 1); original && i < width {
			leaf.set(left[i*ShareSize:], left[i*ShareSize:], &leaves[i])
		} else {
			leaf.setParity(&leaves[i])
		}
	}
	for pairs := width; pairs >= 1; pairs /= 2 {
		t.join(0, pairs, 1)
	}
	return *t.node(0, 0, 1)
}

// hashColumns fills roots, for at most columnBatch columns from first on, from
// the digests that the square's rows produced.
func (t *tree) hashColumns(roots []Root, first int, sq square) {
	trees := len(roots)
	for i, row := range sq.rows {
		leaves := sq.leaves[i][first:][:trees]
		for n := range leaves {
			if leaf, column := t.node(i, n, trees), first+n; i < sq.width && column < sq.width {
				leaf.set(row[column*ShareSize:], row[column*ShareSize:], &leaves[n])
			} else {
				leaf.setParity(&leaves[n])
			}
		}
	}

	// The parents in [from, to) cover only padding rows, so within a column they
	// are equal, and only the first is hashed.
	from, to := sq.dataRows, sq.width
	for pairs := sq.width; pairs >= 1; pairs /= 2 {
		if from, to = (from+1)/2, to/2; to-from < 2 {
			t.join(0, pairs, trees)
			continue
		}
		t.join(0, from+1, trees)
		for position := from + 1; position < to; position++ {
			for n := range trees {
				*t.node(position, n, trees) = *t.node(from, n, trees)
			}
		}
		t.join(to, pairs, trees)
	}
	for n := range roots {
		roots[n] = *t.node(0, n, trees)
	}
}

// join computes the parents at the positions [from, to), in place: a parent
// overwrites only a node whose own parent is done.
func (t *tree) join(from, to, trees int) {
	position, n := from, 0
	for next, end := from*trees, to*trees; next < end; next += lanes.Count {
		parents := t.parents[:min(lanes.Count, end-next)]
		lanes.Sum(parents, nodeMessageSize, lanes.Span{Data: t.pairs[next*pairSize:], Stride: pairSize, Blocks: nodeBlocks})
		for i := range parents {
			children := t.pair(next + i)
			left, greatest := children.child(0), children.child(1)
			if greatest.startsWithParity() {
				greatest = left
			}
			t.node(position, n, trees).set(left.minNamespace(), greatest.maxNamespace(), &parents[i])
			if n++; n == trees {
				position, n = position+1, 0
			}
		}
	}
}

// paddingRoot returns the root of a row of tail padding. Its shares are all equal,
// in its extension too, so each half takes one hash a level.
func paddingRoot(width int) Root {
	share := make([]byte, ShareSize)
	writePadding(share, tailPaddingNamespace)
	node := func(namespace string, prefix byte, left, right []byte) (r Root) {
		d := sha256.Sum256(slices.Concat([]byte{prefix}, left, right))
		r.set([]byte(namespace), []byte(namespace), &d)
		return r
	}
	half := func(namespace string) []byte {
		r := node(namespace, leafPrefix, []byte(namespace), share)
		for n := width; n > 1; n /= 2 {
			r = node(namespace, nodePrefix, r[:], r[:])
		}
		return r[:]
	}
	return node(tailPaddingNamespace, nodePrefix, half(tailPaddingNamespace), half(parityNamespace))
}
