package replica

import (
	"sync"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// squares holds the row sets that gossip tracks, and so shares its bound. The
// loop changes it; streams' readers and writers look rows up in it.
type squares struct {
	mu   sync.RWMutex
	sets map[squareKey]*rowset.RowSet
}

type squareKey struct {
	height int64
	data   chain.DataID
}

func (s *squares) get(height int64, data chain.DataID) *rowset.RowSet {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.sets[squareKey{height, data}]
}

func (s *squares) put(height int64, data chain.DataID, rows *rowset.RowSet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sets == nil {
		s.sets = map[squareKey]*rowset.RowSet{}
	}
	s.sets[squareKey{height, data}] = rows
}

// open makes room for a head's rows, and returns nil if they are here already.
func (s *squares) open(codec *rowset.Codec, head *chain.Head) *rowset.RowSet {
	data := chain.DataID{Rows: uint32(2 * head.DAHeader.Width()), Root: head.Header.DataHash}
	if s.get(head.Header.Height, data) != nil {
		return nil
	}
	rows, _ := codec.NewRowSet(head.DAHeader) // Head.Validate has passed the DAHeader
	s.put(head.Header.Height, data, rows)
	return rows
}

func (s *squares) drop(height int64, data chain.DataID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sets, squareKey{height, data})
}
