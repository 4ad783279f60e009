package sim

import (
	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
)

// Trace completes evidence.History.
func (s *store) Trace(height int64) (datastore.Trace, error) {
	head, err := s.Head(height)
	if err != nil {
		return datastore.Trace{}, err
	}
	var next *chain.Head
	if d, err := s.decided(height + 1); err == nil {
		next = d.Head
	}
	return datastore.NewTrace(&head.Header, next), nil
}
