package rowset

import (
	"crypto/sha256"

	"github.com/rowcast/rowcast/rowset/internal/lanes"
)

type digest = lanes.Digest

const (
	leafPrefix = 0
	nodePrefix = 1
)

// A leaf's message is the prefix, a namespace and the share. Its first and last
// blocks are put together in scratch, and the rest is read from the share.
const (
	leafMessageSize = 1 + NamespaceSize + ShareSize

	leafHeadSize   = lanes.BlockSize - 1 - NamespaceSize // bytes of the share in the first block
	leafTailSize   = leafMessageSize % lanes.BlockSize   // and in the last
	leafBodyBlocks = leafMessageSize/lanes.BlockSize - 1
)

// leafHasher is the scratch for one batch of leaves.
type leafHasher struct {
	heads, tails [lanes.Count * lanes.BlockSize]byte
}

func newLeafHasher() *leafHasher {
	h := new(leafHasher)
	for i := range lanes.Count {
		h.heads[i*lanes.BlockSize] = leafPrefix
		lanes.Pad(h.tails[:(i+1)*lanes.BlockSize], leafMessageSize)
	}
	return h
}

// hashLeaves fills leaves with the digests of shares. Original shares, those of
// Q0, are hashed under their own namespaces.
func (h *leafHasher) hashLeaves(leaves []digest, shares []byte, original bool) {
	for len(leaves) > 0 {
		n := min(len(leaves), lanes.Count)
		for i := range n {
			share := shares[i*ShareSize:][:ShareSize]
			head, tail := h.heads[i*lanes.BlockSize:][:lanes.BlockSize], h.tails[i*lanes.BlockSize:]
			if original {
				copyShort(head[1:], share, NamespaceSize)
			} else {
				fillParity(head[1:])
			}
			copyShort(head[1+NamespaceSize:], share, 32)
			copyShort(head[lanes.BlockSize-16:], share[leafHeadSize-16:], 16)
			copyShort(tail, share[ShareSize-leafTailSize:], leafTailSize)
		}
		lanes.Sum(leaves[:n], leafMessageSize,
			lanes.Span{Data: h.heads[:], Stride: lanes.BlockSize, Blocks: 1},
			lanes.Span{Data: shares[leafHeadSize:], Stride: ShareSize, Blocks: leafBodyBlocks},
			lanes.Span{Data: h.tails[:], Stride: lanes.BlockSize, Blocks: 1})
		leaves, shares = leaves[n:], shares[n*ShareSize:]
	}
}

// copyShort copies n bytes, from 16 to 32, in two moves that the compiler
// inlines. A call to copy would cost several times as much.
func copyShort(dst, src []byte, n int) {
	*(*[16]byte)(dst) = [16]byte(src)
	*(*[16]byte)(dst[n-16:]) = [16]byte(src[n-16:])
}

func fillParity(dst []byte) {
	copy(dst[:16], parityNamespace)
	copy(dst[NamespaceSize-16:NamespaceSize], parityNamespace)
}

// merkleRoot returns the root of the RFC 6962 tree over roots.
func merkleRoot(roots []Root) digest {
	if len(roots) == 0 {
		return sha256.Sum256(nil)
	}
	level := make([]digest, len(roots))
	hashJoined(level, leafPrefix, RootSize, func(i int) (_, _ []byte) { return roots[i][:], nil })
	for len(level) > 1 {
		pairs, odd := len(level)/2, len(level)%2
		hashJoined(level[:pairs], nodePrefix, 2*sha256.Size, func(i int) (_, _ []byte) {
			return level[2*i][:], level[2*i+1][:]
		})
		level = append(level[:pairs], level[len(level)-odd:]...) // a node without a sibling moves up
	}
	return level[0]
}

// hashJoined sets digest i to the hash of the prefix and two parts of size bytes
// in all. The message must take two blocks. Parts are read before their digest,
// or any later one, is written.
func hashJoined(digests []digest, prefix byte, size int, parts func(i int) (first, second []byte)) {
	const blocks, stride = 2, 2 * lanes.BlockSize
	var messages [lanes.Count * stride]byte
	for i := range min(len(digests), lanes.Count) {
		messages[i*stride] = prefix
		lanes.Pad(messages[:(i+1)*stride], 1+size)
	}
	for done := 0; done < len(digests); done += lanes.Count {
		batch := digests[done:min(done+lanes.Count, len(digests))]
		for i := range batch {
			first, second := parts(done + i)
			message := messages[i*stride+1:]
			copy(message[copy(message, first):], second)
		}
		lanes.Sum(batch, 1+size, lanes.Span{Data: messages[:], Stride: stride, Blocks: blocks})
	}
}
