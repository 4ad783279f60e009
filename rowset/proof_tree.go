package rowset

import (
	"crypto/sha256"
	"slices"
)

// Both kinds of tree in a proof are perfect: an axis has 2k leaves and the data
// root 4k. So a range of leaves decides which other nodes prove it, and a proof
// needs no counts or lengths that could lie. These are the subtrees beside the
// range, from left to right.

// proofTree holds every node of a tree. The root is at 1, and the children of i
// are at 2i and 2i+1.
type proofTree[Node any] []Node

func newProofTree[Node any](leaves []Node, join func(left, right Node) Node) proofTree[Node] {
	t := append(make(proofTree[Node], len(leaves), 2*len(leaves)), leaves...)
	for i := len(leaves) - 1; i > 0; i-- {
		t[i] = join(t[2*i], t[2*i+1])
	}
	return t
}

func (t proofTree[Node]) root() Node      { return t[1] }
func (t proofTree[Node]) leaf(i int) Node { return t[len(t)/2+i] }

// beside returns the nodes that prove the leaves in [from, to).
func (t proofTree[Node]) beside(from, to int) []Node {
	var left, right []Node
	for from, to = from+len(t)/2, to+len(t)/2; from > 1; from, to = from/2, (to+1)/2 {
		if from%2 == 1 {
			left = append(left, t[from-1])
		}
		if to%2 == 1 {
			right = append(right, t[to])
		}
	}
	slices.Reverse(left)
	return append(left, right...)
}

// foldRange returns the root of a tree of size leaves, given those from an index
// on. It asks for each node beside them, saying whether that lies to their left.
func foldRange[Node any](size, from int, leaves []Node, beside func(onLeft bool) Node, join func(left, right Node) Node) Node {
	var fold func(lo, hi int) Node
	fold = func(lo, hi int) Node {
		switch {
		case hi <= from || lo >= from+len(leaves):
			return beside(hi <= from)
		case hi-lo == 1:
			return leaves[lo-from]
		}
		left := fold(lo, (lo+hi)/2)
		return join(left, fold((lo+hi)/2, hi))
	}
	return fold(0, size)
}

func hashWithPrefix(prefix byte, first, second []byte) digest {
	var message [1 + NamespaceSize + ShareSize]byte
	return sha256.Sum256(append(append(append(message[:0], prefix), first...), second...))
}

// shareLeaves returns the leaves of shares that all lie in Q0, or all outside it.
func shareLeaves(shares []byte, original bool) []Root {
	leaves := make([]Root, 0, len(shares)/ShareSize)
	for share := range slices.Chunk(shares, ShareSize) {
		namespace := []byte(parityNamespace)
		if original {
			namespace = share[:NamespaceSize]
		}
		leaves = append(leaves, axisNode(namespace, namespace, hashWithPrefix(leafPrefix, namespace, share)))
	}
	return leaves
}

func joinAxisNodes(left, right Root) Root {
	greatest := right.maxNamespace()
	if string(right.minNamespace()) == parityNamespace {
		greatest = left.maxNamespace()
	}
	return axisNode(left.minNamespace(), greatest, hashWithPrefix(nodePrefix, left[:], right[:]))
}

func axisNode(least, greatest []byte, d digest) (node Root) {
	copy(node[:], least)
	copy(node[NamespaceSize:], greatest)
	copy(node[2*NamespaceSize:], d[:])
	return node
}

// rootLeaves returns the leaves that roots make in the data root's tree.
func rootLeaves(roots []Root) []digest {
	leaves := make([]digest, len(roots))
	for i := range roots {
		leaves[i] = hashWithPrefix(leafPrefix, roots[i][:], nil)
	}
	return leaves
}

func joinDigests(left, right digest) digest { return hashWithPrefix(nodePrefix, left[:], right[:]) }

// locate says where ns lies from the range of namespaces under a node: before
// it (-1), within it (0) or after it (+1).
func (ns Namespace) locate(node Root) int {
	switch {
	case ns.compare(Namespace(node.minNamespace())) < 0:
		return -1
	case ns.compare(Namespace(node.maxNamespace())) > 0:
		return +1
	}
	return 0
}
