package rowset

const (
	leafPrefix = 0
	nodePrefix = 1

	leafMessageSize = 1 + NamespaceSize + ShareSize
	nodeMessageSize = 1 + 2*RootSize

	// leafBatch keeps the staged leaf messages within the first-level cache.
	leafBatch = 32
)

func (r *Root) minNamespace() []byte { return r[:NamespaceSize] }
func (r *Root) maxNamespace() []byte { return r[NamespaceSize : 2*NamespaceSize] }
func (r *Root) digest() *digest      { return (*digest)(r[2*NamespaceSize:]) }

// tree computes namespaced Merkle roots over 2k leaves without allocating.
//
// It does not refuse namespaces that are out of order: a row that matches its
// root was relayed honestly, and the layout check condemns its square.
type tree struct {
	leafMessages []byte
	nodeMessages []byte // one level's nodes, paired as their parents' messages
	digests      []digest
}

func newTree(width int) tree {
	t := tree{
		leafMessages: make([]byte, min(width, leafBatch)*leafMessageSize),
		nodeMessages: make([]byte, width*nodeMessageSize),
		digests:      make([]digest, width),
	}
	for i := range width {
		t.nodeMessages[i*nodeMessageSize] = nodePrefix
	}
	return t
}

// hashRow fills leaves with the digests of an extended row's cells and returns
// its root. An original row is one whose left half lies in Q0.
func (t *tree) hashRow(leaves []digest, left, right []byte, original bool) Root {
	width := len(leaves) / 2
	t.hashLeaves(leaves[:width], left, original)
	t.hashLeaves(leaves[width:], right, false)
	for i := range leaves {
		if original && i < width {
			t.setLeaf(i, left[i*ShareSize:], &leaves[i])
		} else {
			t.setParityLeaf(i, &leaves[i])
		}
	}
	return t.root()
}

// hashColumn returns a column's root from the digests that its rows produced.
func (t *tree) hashColumn(column int, rows [][]byte, leaves [][]digest) Root {
	width := len(rows) / 2
	for i := range rows {
		if column < width && i < width {
			t.setLeaf(i, rows[i][column*ShareSize:], &leaves[i][column])
		} else {
			t.setParityLeaf(i, &leaves[i][column])
		}
	}
	return t.root()
}

func (t *tree) hashLeaves(leaves []digest, shares []byte, original bool) {
	for len(leaves) > 0 {
		n := min(len(leaves), leafBatch)
		for i := range n {
			message := t.leafMessages[i*leafMessageSize:][:leafMessageSize]
			share := shares[i*ShareSize:][:ShareSize]
			message[0] = leafPrefix
			if original {
				copy(message[1:], share[:NamespaceSize])
			} else {
				copy(message[1:], parityNamespace)
			}
			copy(message[1+NamespaceSize:], share)
		}
		hashMany(leaves[:n], t.leafMessages, leafMessageSize)
		leaves, shares = leaves[n:], shares[n*ShareSize:]
	}
}

func (t *tree) node(i int) *Root {
	return (*Root)(t.nodeMessages[i/2*nodeMessageSize+1+i%2*RootSize:])
}

func (t *tree) setLeaf(i int, share []byte, d *digest) {
	leaf := t.node(i)
	copy(leaf.minNamespace(), share[:NamespaceSize])
	copy(leaf.maxNamespace(), share[:NamespaceSize])
	*leaf.digest() = *d
}

func (t *tree) setParityLeaf(i int, d *digest) {
	leaf := t.node(i)
	copy(leaf[:], parityNamespace+parityNamespace)
	*leaf.digest() = *d
}

// root folds the leaves level by level, in place: parent i overwrites only a
// node whose own parent is already done.
func (t *tree) root() Root {
	for n := len(t.digests); n >= 1; n /= 2 {
		hashMany(t.digests[:n], t.nodeMessages, nodeMessageSize)
		for i := range n {
			parent, left, right := t.node(i), t.node(2*i), t.node(2*i+1)
			greatest := right
			if string(right.minNamespace()) == parityNamespace {
				greatest = left
			}
			copy(parent.minNamespace(), left.minNamespace())
			copy(parent.maxNamespace(), greatest.maxNamespace())
			*parent.digest() = t.digests[i]
		}
	}
	return *t.node(0)
}
