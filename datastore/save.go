package datastore

import (
	"encoding/binary"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore/pb"
	"github.com/rowcast/rowcast/rowset"
)

// recordOverhead is ample for a record's key and framing in a batch.
const recordOverhead = 256

// SaveBlock stores a candidate for a height: its head and, in order, the data
// rows that its transactions were read from or laid out in. What is already there
// is not written again, and a candidate for a decided height is ignored.
func (s *Store) SaveBlock(block *chain.Block, dataRows []rowset.Row) error {
	if err := s.saveBlock(block.Head, block.Txs, dataRows); err != nil {
		return fmt.Errorf("save block at height %d: %w", block.Header.Height, err)
	}
	return nil
}

func (s *Store) saveBlock(head *chain.Head, txs [][]byte, dataRows []rowset.Row) error {
	height, id := head.Header.Height, head.ID()

	s.turn.Lock()
	defer s.turn.Unlock()
	known := s.undecided[height]
	if height <= s.Height() || slices.ContainsFunc(known, func(m Meta) bool { return m.ID == id }) {
		return nil
	}
	encoded, err := proto.Marshal(head.ToProto())
	if err != nil {
		return err
	}
	meta, err := summarize(id, len(encoded), txs, dataRows)
	if err != nil {
		return err
	}
	if want := head.DAHeader.DataRows(); len(dataRows) != want {
		return fmt.Errorf("got %d data rows, want %d", len(dataRows), want)
	}
	if slices.ContainsFunc(known, func(m Meta) bool { return m.ID.Data == id.Data }) {
		dataRows = nil // another round's block had the same transactions
	}

	b := s.newBatch(len(encoded) + recordOverhead + len(dataRows)*(rowSize(id.Data)+recordOverhead))
	b.putProto(blockKey(height, id.Hash), &pb.Block{Meta: meta.toProto(), Head: encoded})
	if head.AttackBytes() > 0 {
		b.raiseVersion()
	}
	for _, row := range dataRows {
		b.put(rowKey(height, id.Data, row.Index), row.Data)
	}
	if err := b.commit(); err != nil {
		return err
	}
	s.undecided[height] = append(known, meta)
	return nil
}

// SaveCommit marks the saved block that c names as decided, and drops the other
// candidates for its height. Heights are decided in order. A second commit for
// a decided block is ignored.
func (s *Store) SaveCommit(c *chain.Commit) error {
	if err := s.saveCommit(c); err != nil {
		return fmt.Errorf("save commit at height %d: %w", c.Height, err)
	}
	return nil
}

func (s *Store) saveCommit(c *chain.Commit) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	switch height := s.Height(); {
	case c.Height <= height:
		return s.checkDecided(c)
	case height > 0 && c.Height != height+1:
		return fmt.Errorf("the next height to decide is %d", height+1)
	}
	candidates := s.undecided[c.Height]
	i := slices.IndexFunc(candidates, func(m Meta) bool { return m.ID == c.BlockID })
	if i < 0 {
		return fmt.Errorf("block %s: %w", c.BlockID, ErrNotFound)
	}

	b := s.newBatch(0)
	b.putProto(metas.at(c.Height), candidates[i].toProto())
	b.putProto(commits.at(c.Height), c.ToProto())
	b.put(hashKey(c.BlockID.Hash), binary.AppendUvarint(nil, uint64(c.Height)))
	for _, other := range candidates {
		if other.ID.Hash != c.BlockID.Hash {
			b.delete(blockKey(c.Height, other.ID.Hash))
		}
		if other.ID.Data != c.BlockID.Data {
			for index := range other.DataRows {
				b.delete(rowKey(c.Height, other.ID.Data, index))
			}
		}
	}
	if err := b.commit(); err != nil {
		return err
	}
	delete(s.undecided, c.Height)
	s.base.CompareAndSwap(0, c.Height)
	s.height.Store(c.Height)
	return nil
}

func (s *Store) checkDecided(c *chain.Commit) error {
	decided, err := s.Meta(c.Height)
	if err == nil && decided.ID != c.BlockID {
		return fmt.Errorf("it is for block %s, but block %s was decided", c.BlockID, decided.ID)
	}
	return err
}
