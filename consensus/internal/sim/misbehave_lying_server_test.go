package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/catchup"
	"github.com/rowcast/rowcast/protocols"
)

// lyingServer serves blocksync with one block spoilt, or with blocks that only
// the gang has signed.
type lyingServer struct{ role }

func (lyingServer) outgoing(to outlet, m protocols.Message) { to.put(m) }

func (l lyingServer) lie(from int64, blocks []*catchup.Block) []*catchup.Block {
	if len(blocks) < 2 {
		for len(blocks) < 2 && l.w.chance(0.4) {
			blocks = append(blocks, l.invent(from+int64(len(blocks))))
		}
		return blocks
	}
	l.acted()
	b := pick(l.w, blocks)
	commit := cloneCommit(b.Commit)
	entry := &commit.Signatures[pick(l.w, entriesWith(commit, chain.SigCommit))]
	switch isExtended, draw := len(entry.ExtensionSignature) > 0, l.w.rand.IntN(5); {
	case isExtended && draw == 0:
		entry.Extension = []byte{goodExtension, 1}
	case isExtended && draw == 1:
		commit = commit.WithoutExtensions()
	case isExtended && draw == 2:
		// Duly signed, so blocksync cannot tell.
		for _, i := range entriesWith(commit, chain.SigCommit) {
			if v := commit.Vote(i); l.w.gang.seats.has(l.w.judge.seatOf(v)) {
				v = l.extend(v, []byte{badExtension})
				commit.Signatures[i].Extension, commit.Signatures[i].ExtensionSignature = v.Extension, v.ExtensionSignature
			}
		}
	case l.w.chance(0.5):
		commit = l.spoilCommit(commit)
	default:
		b.Head = new(*b.Head)
		b.Head.LastCommit = cloneCommit(b.Head.LastCommit)
		b.Head.LastCommit.Round++
	}
	b.Commit = commit
	return blocks
}

func (l lyingServer) invent(height int64) *catchup.Block {
	l.acted()
	rows, err := l.w.codec.Encode(nil)
	l.w.check(err)
	lastCommit, _ := l.store.Commit(l.height() - 1)
	head := l.store.state().MakeHead(rows.Header(), lastCommit, nil, l.key().PubKey().Address())
	head.Header.Height = height
	commit := &chain.Commit{Height: height, BlockID: head.ID()}
	for _, m := range l.w.judge.rosterAt(height) {
		entry := chain.CommitSig{Flag: chain.SigAbsent}
		if l.w.gang.seats.has(m.seat) {
			v := l.voteAs(m.seat, ballot{height, step{0, chain.Precommit}, commit.BlockID})
			entry = chain.CommitSig{
				Flag: chain.SigCommit, ValidatorAddress: m.address, Timestamp: v.Timestamp, Signature: v.Signature, ExtensionSignature: v.ExtensionSignature,
			}
		}
		commit.Signatures = append(commit.Signatures, entry)
	}
	return &catchup.Block{Head: head, Commit: commit, Rows: rows.DataRows()}
}
