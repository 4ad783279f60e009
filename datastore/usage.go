package datastore

// DiskBytes returns the size of the store's files.
func (s *Store) DiskBytes() int64 { return int64(s.db.DB.Metrics().DiskSpaceUsage()) }
