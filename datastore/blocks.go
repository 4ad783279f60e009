package datastore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/rowcast/rowcast/chain"
	chainpb "github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/datastore/pb"
	"github.com/rowcast/rowcast/rowset"
)

// Base is the lowest decided height in the store, or 0.
func (s *Store) Base() int64 { return s.base.Load() }

// Height is the highest decided height in the store, or 0.
func (s *Store) Height() int64 { return s.height.Load() }

// Meta sums up the block decided at height, in one small read.
func (s *Store) Meta(height int64) (Meta, error) {
	meta, err := load(s, metas.at(height), new(pb.Meta), metaFromProto)
	return meta, about("block", height, err)
}

// Commit is the commit that decided height here, with any vote extensions. The
// next block may carry a different one for the same block.
func (s *Store) Commit(height int64) (*chain.Commit, error) {
	commit, err := load(s, commits.at(height), new(chainpb.Commit), chain.CommitFromProto)
	return commit, about("commit", height, err)
}

// Head is the head of the block decided at height.
func (s *Store) Head(height int64) (*chain.Head, error) {
	meta, err := s.Meta(height)
	if err != nil {
		return nil, err
	}
	stored, err := s.storedBlock(height, meta.ID)
	return stored.head, err
}

// Block is the block decided at height.
func (s *Store) Block(height int64) (*chain.Block, error) {
	meta, err := s.Meta(height)
	if err != nil {
		return nil, err
	}
	head, dataRows, err := s.Candidate(height, meta.ID)
	if err != nil {
		return nil, err
	}
	txs, err := rowset.ReadTxs(dataRows)
	if err != nil {
		return nil, damaged(rows.at(height), err)
	}
	return &chain.Block{Head: head, Txs: txs}, nil
}

// Candidate is the head and data rows of a saved block, decided or not.
func (s *Store) Candidate(height int64, id chain.BlockID) (*chain.Head, []rowset.Row, error) {
	stored, err := s.storedBlock(height, id)
	if err != nil {
		return nil, nil, err
	}
	size := rowSize(id.Data)
	dataRows, shares := make([]rowset.Row, stored.meta.DataRows), make([]byte, stored.meta.DataRows*size)
	if err := s.ReadRows(height, id.Data, 0, shares); err != nil {
		return nil, nil, err
	}
	for i := range dataRows {
		dataRows[i] = rowset.Row{Index: i, Data: shares[i*size:][:size:size]}
	}
	return stored.head, dataRows, nil
}

// Candidates lists the blocks saved at height: once it is decided, that one.
func (s *Store) Candidates(height int64) ([]chain.BlockID, error) {
	var ids []chain.BlockID
	err := s.scanBlocks(under(blocks.at(height)), func(_ int64, m Meta) { ids = append(ids, m.ID) })
	return ids, about("candidates", height, err)
}

// Row is one data row of a saved block, in one read.
func (s *Store) Row(height int64, data chain.DataID, index int) (rowset.Row, error) {
	value, err := s.get(rowKey(height, data, index))
	if err == nil && len(value) != rowSize(data) {
		err = ErrNotFound // the right root with the wrong width names no square
	}
	if err != nil {
		return rowset.Row{}, fmt.Errorf("row %d at height %d: %w", index, height, err)
	}
	return rowset.Row{Index: index, Data: value}, nil
}

// ReadRows fills into, whose length is that of a whole number of rows, with a
// saved block's data rows from first on. It costs less than a Row for each.
func (s *Store) ReadRows(height int64, data chain.DataID, first int, into []byte) error {
	if len(into) == 0 {
		return nil
	}
	size := rowSize(data)
	it, err := s.iterate(span{rowKey(height, data, first), rowKey(height, data, first+len(into)/size)})
	if err != nil {
		return err
	}
	next := first
	for ok := it.First(); ok && string(it.Key()) == rowKey(height, data, next); ok = it.Next() {
		var value []byte
		if value, err = it.ValueAndErr(); err != nil || len(value) != size {
			break
		}
		into, next = into[copy(into, value):], next+1
	}
	if err = errors.Join(err, it.Close()); err == nil && len(into) > 0 {
		err = ErrNotFound
	}
	return about("row "+strconv.Itoa(next), height, err)
}

// HeightOf is the height of the decided block with this hash.
func (s *Store) HeightOf(blockHash chain.Hash) (int64, error) {
	value, err := s.get(hashKey(blockHash))
	if err != nil {
		return 0, fmt.Errorf("block %s: %w", blockHash, err)
	}
	height, n := binary.Uvarint(value)
	if n <= 0 {
		return 0, damaged(hashKey(blockHash), errors.New("it is not a height"))
	}
	return int64(height), nil
}

func about(what string, height int64, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s at height %d: %w", what, height, err)
}

type storedBlock struct {
	meta Meta
	head *chain.Head
}

func (s *Store) storedBlock(height int64, id chain.BlockID) (storedBlock, error) {
	stored, err := load(s, blockKey(height, id.Hash), new(pb.Block), storedBlockFromProto)
	if err == nil && stored.meta.ID != id {
		stored, err = storedBlock{}, ErrNotFound
	}
	return stored, about("block", height, err)
}

func storedBlockFromProto(p *pb.Block) (b storedBlock, err error) {
	if b.meta, err = metaFromProto(p.Meta); err != nil {
		return b, err
	}
	var head chainpb.Head
	if err := proto.Unmarshal(p.Head, &head); err != nil {
		return b, err
	}
	b.head, err = chain.HeadFromProto(&head)
	return b, err
}

func (s *Store) scanBlocks(keys span, visit func(height int64, m Meta)) (err error) {
	it, err := s.iterate(keys)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, it.Close()) }()
	for ok := it.First(); ok; ok = it.Next() {
		height, err := blocks.heightOf(it.Key())
		if err != nil {
			return err
		}
		value, err := it.ValueAndErr()
		if err != nil {
			return err
		}
		var record pb.Block
		if err := proto.Unmarshal(value, &record); err != nil {
			return damaged(string(it.Key()), err)
		}
		meta, err := metaFromProto(record.Meta)
		if err != nil {
			return damaged(string(it.Key()), err)
		}
		visit(height, meta)
	}
	return nil
}

// loadBlocks takes the decided range from the keys themselves, so it cannot
// disagree with them.
func (s *Store) loadBlocks() error {
	base, height, err := s.heights(metas, metas.all())
	if err != nil {
		return err
	}
	s.base.Store(base)
	s.height.Store(height)
	return s.scanBlocks(blocks.from(height+1), func(height int64, m Meta) {
		s.undecided[height] = append(s.undecided[height], m)
	})
}
